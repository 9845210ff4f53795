"""The subcommands, one per module.

Each module defines a function `command`, whose docstring is the description in `--help`, and a string
`EXAMPLES`, which ends that help. Slow imports go inside the functions, because `rtcx --help` imports every
module here.
"""
