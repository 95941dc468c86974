"""The kjuicer program. Each module in steps/ and programs/ is one command."""
