"""What is settled before a run: its schemes, its lengths, its memory and its batches."""
