"""What parties are notified of. An event holds the facts, and a language's file the words."""
