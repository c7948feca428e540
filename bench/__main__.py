"""ringtar-bench from a checkout, where options without a command run the suites."""

import sys

from .cli import main

arguments = sys.argv[1:]
if not arguments or arguments[0].startswith("-"):
    arguments.insert(0, "suites")
sys.exit(main(arguments))
