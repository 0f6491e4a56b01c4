"""The Rankmend service, its command line and its client."""
