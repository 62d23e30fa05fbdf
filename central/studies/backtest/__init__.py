"""What pools would have promised on past days, against what their readings then showed."""
