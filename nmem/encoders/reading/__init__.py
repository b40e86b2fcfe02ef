"""From files and containers to the arrays that encoders work on."""
