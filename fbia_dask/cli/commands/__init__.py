"""The subcommands, in the order of the help. Each is the `command` of the module named after it."""

COMMANDS = (
    "run",
    "plan",
    "status",
    "edges",
    "hubs",
    "genes",
    "diff",
    "modules",
    "edge",
    "stability",
    "plot",
    "report",
    "example",
    "simulate",
    "demo",
)
