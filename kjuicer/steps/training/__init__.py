"""What `kjuicer train` and `kjuicer align` are made of: resumable runs of passes over a corpus."""
