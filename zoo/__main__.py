"""`python -m macrozoo`."""

from macrozoo.cli import main

if __name__ == "__main__":
    main()
