"""`python -m anchormark_core`, for a checkout that was not installed."""

from .cli import main

if __name__ == "__main__":
    main()
