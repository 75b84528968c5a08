"""`python -m macrozoo`."""

from macrozoo.cli.arguments import main

if __name__ == "__main__":
    main()
