"""`--help` lists a command's flags under headings."""

import click

# The few that a newcomer needs come first. A flag that is not named here joins them.
_HEADINGS = {
    "Main options": "output save hs hr level n_regions colors model",
    "Shaping the regions": "min_size max_size merge n_superpixels markers criterion diameter",
    "Which pixels and values": "mask bands spacing value_range color_space channel_axis",
    "Reading the file": "axes series resolution nodata alpha max_pixels allow_remote",
    "The iteration": "kernel exact max_iter adaptive weights scales trace",
    "Running": "settings_file jobs force workers tiled scheduler as_json quiet help",
}


class GroupedCommand(click.Command):
    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        rows = {p.name: row for p in self.get_params(ctx) if (row := p.get_help_record(ctx))}
        groups = {
            heading: [rows.pop(name) for name in names.split() if name in rows]
            for heading, names in _HEADINGS.items()
        }
        groups["Main options"] += rows.values()
        for heading, group in groups.items():
            if group:
                with formatter.section(heading):
                    formatter.write_dl(group)
