"""`--help` lists a command's flags under headings."""

import click

# The few that a newcomer needs come first. A flag that is not named here joins them.
_HEADINGS = {
    "Main options": "output save hs hr level regions colors model",
    "Shaping the regions": "min-size max-size merge superpixels markers criterion diameter",
    "After the labels": "track measures exclude-border grow grow-bands smooth-outlines detections",
    "Which pixels and values": "mask bands spacing unit value-range color-space channel-axis",
    "Reading the file": "stack project axes series resolution nodata alpha max-pixels allow-remote",
    "The iteration": "kernel exact max-iter adaptive weights scales trace",
    "Running": "settings jobs force workers tiled scheduler json quiet help",
}


class GroupedCommand(click.Command):
    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        flags = (each for each in self.get_params(ctx) if isinstance(each, click.Option))
        rows = {flag.opts[-1]: row for flag in flags if (row := flag.get_help_record(ctx))}
        groups = {
            heading: [rows.pop(f"--{name}") for name in names.split() if f"--{name}" in rows]
            for heading, names in _HEADINGS.items()
        }
        groups["Main options"] += rows.values()
        for heading, group in groups.items():
            if group:
                with formatter.section(heading):
                    formatter.write_dl(group)
