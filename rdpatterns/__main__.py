"""`python -m rdpatterns`."""

from .cli import main

main()
