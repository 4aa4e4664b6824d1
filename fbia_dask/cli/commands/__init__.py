"""The subcommands, in the order of the help. Each is the `command` of the module named after it."""

COMMANDS = (
    "run",
    "plan",
    "status",
    "samples",
    "edges",
    "hubs",
    "genes",
    "diff",
    "modules",
    "traits",
    "replicate",
    "edge",
    "stability",
    "plot",
    "report",
    "example",
    "simulate",
    "demo",
)
