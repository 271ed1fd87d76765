"""`--help` lists a command's flags under headings, and `-h` fits the usual ones on a screen."""

from inspect import cleandoc

import click

# The few that a newcomer needs come first. A flag that is not named here joins them.
_MAIN = "Main options"
_HEADINGS = {
    _MAIN: "output save hs hr level regions colors model",
    "Shaping the regions": "min-size max-size merge superpixels markers criterion diameter",
    "After the labels": "track measures exclude-border grow grow-bands smooth-outlines detections",
    "Which pixels and values": "mask bands spacing unit value-range color-space channel-axis",
    "Reading the file": "stack project axes series resolution nodata alpha max-pixels allow-remote",
    "The iteration": "kernel exact max-iter adaptive weights scales trace",
    "Running": "settings jobs force workers tiled scheduler json quiet help",
}
_ALSO_ON_THE_SCREEN = "min-size measures mask bands"
_EXAMPLES_ON_THE_SCREEN = 6
_BRIEF = "bmsseg.brief"


class GroupedCommand(click.Command):
    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        ctx.meta[_BRIEF] = "--help" not in args
        return super().parse_args(ctx, args)

    def format_help_text(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        text = cleandoc(self.help or "")
        if ctx.meta.get(_BRIEF):
            start, heading, examples = text.partition("Examples:\n")
            text = start + heading + "\n".join(examples.splitlines()[:_EXAMPLES_ON_THE_SCREEN])
        formatter.write_paragraph()
        with formatter.indentation():
            formatter.write_text(text)

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        flags = (each for each in self.get_params(ctx) if isinstance(each, click.Option))
        rows = {flag.opts[-1]: row for flag in flags if (row := flag.get_help_record(ctx))}
        count, usual = len(rows), [rows.get(f"--{name}") for name in _ALSO_ON_THE_SCREEN.split()]
        groups = {
            heading: [rows.pop(f"--{name}") for name in names.split() if f"--{name}" in rows]
            for heading, names in _HEADINGS.items()
        }
        groups[_MAIN] += rows.values()
        if brief := ctx.meta.get(_BRIEF):
            groups = {_MAIN: groups[_MAIN] + list(filter(None, usual))}
        for heading, group in groups.items():
            if group:
                with formatter.section(heading):
                    formatter.write_dl(group)
        if brief:
            formatter.write_paragraph()
            formatter.write_text(f"{ctx.command_path} --help lists all {count} options.")
