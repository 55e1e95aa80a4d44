"""One scan over one MRD stream: what the server, the gadget and the pipe share."""
