"""`python -m mcfruc`."""

from mcfruc.cli import main

if __name__ == "__main__":
    main()
