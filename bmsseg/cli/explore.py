"""`bmsseg explore`"""

from pathlib import Path
from typing import Any

import click

from bmsseg.cli import flags
from bmsseg.cli.help import GroupedCommand
from bmsseg.cli.terminal import reporting
from bmsseg.io.catalogue import output_stem
from bmsseg.io.messages import about, printable, shown_name
from bmsseg.io.writers.atomic import check_not_inputs

_CHOSEN_ON_THE_PAGE = ("hs", "hr", "n_regions", "level")


@click.command(cls=GroupedCommand)
@click.argument("image", type=flags.PATH)
@click.option(
    "-o",
    "--output",
    type=flags.PATH,
    metavar="FILE",
    help="The page to write.  [default: the image's name with .html, in this folder]",
)
@flags.segmentation_options(
    without=["trace", "model", "diameter", "markers", "n_superpixels", "exclude_border"]
)
@flags.max_pixels
@flags.quiet
def explore(
    image: Path, output: Path | None, max_pixels: int | None, quiet: bool, **given: Any
) -> None:
    """Write a web page for trying settings and picking regions.

    The page is one file, and needs no server or network. It shows the command that gives what is
    on screen.

    \b
    Examples:
      bmsseg explore photo.png -o photo.html
      bmsseg explore scene.tif --bands 4,3,2 --regions 30
    """
    with reporting("exploring", quiet=quiet) as reporter:
        spec = flags.spec_from(given, max_pixels).with_options(progress=reporter.progress)
        page = output or Path()
        if page.is_dir():
            page /= f"{output_stem(image)}.html"
        check_not_inputs([page], [image, *spec.inputs])
        flags.check_output(page, "web page", ".html", ".htm")

        from bmsseg.io.opening import open_image
        from bmsseg.io.read import load

        picture = load(open_image(image, spec.reading), image, max_pixels)

        from bmsseg.compiled.jit import on_compilation
        from bmsseg.explore.page import write_page
        from bmsseg.io.writers.replacing import replacing_file

        # The page names numbers for the radii, which would not imply what "auto" does.
        given["min_size"] = "auto" if spec.options.min_size == "auto" else given["min_size"]
        given["adaptive"] = spec.options.adaptive or given["adaptive"]
        others = flags.as_arguments(given, without=_CHOSEN_ON_THE_PAGE)
        with (
            on_compilation(reporter.compiling),
            about(image),
            replacing_file(page, [image]) as staged,
        ):
            write_page(
                picture,
                spec.options,
                source_name=shown_name(image),
                output=staged,
                command_flags=others,
                reading=spec.reading,
            )
    click.echo(f"Open {printable(page)} in a browser.")
