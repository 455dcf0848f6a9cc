"""What does a byte of inter-cell coordination buy?"""
