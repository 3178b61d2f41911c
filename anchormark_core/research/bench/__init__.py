"""The researcher's bench: experiments, the two sources of pictures that they run on, and their tables and plots."""
