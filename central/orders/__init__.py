"""The one path from an award to its payment: booking, monitoring, verification and settling."""
