"""The `bpsdn` command. Each subcommand imports what it needs only when it runs."""

from bpsdn.shadowing import import_ours

import_ours()
