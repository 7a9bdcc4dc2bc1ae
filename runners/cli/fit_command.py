"""`wearplan fit`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from ..presentation.output import as_json, check_destination
from .options import AsJson

Text = str | None
Texts = list[str] | None


def fit(
    log: Annotated[str, Argument(metavar="LOG", help="A CSV or TSV file, a workbook, or the name of an example log.")],
    law: Annotated[str, Option(metavar="NAME", help="power, weibull, loglinear, or best (by AIC).")] = "power",
    effect: Annotated[
        str,
        Option(
            metavar="NAME",
            help="What to estimate of overhauls: age_reduction, age_reduction_share, improvement or none.",
        ),
    ] = "age_reduction",
    unit: Annotated[
        Text, Option(metavar="NAME", help="The law's time: hours, days, months or years. Dates default to days.")
    ] = None,
    ages_per_unit: Annotated[
        float | None, Option(metavar="N", help="How much of the log's age, such as running hours, is one --unit.")
    ] = None,
    age_unit: Annotated[Text, Option(metavar="NAME", help="The unit of the ages, where their header has none.")] = None,
    in_service: Annotated[Text, Option(metavar="DATE", help="When units were new, where the log does not say.")] = None,
    since: Annotated[Text, Option(metavar="DATE", help="The day the records begin, if later than the units.")] = None,
    until: Annotated[Text, Option(metavar="DATE", help="The day of the export.")] = None,
    columns: Annotated[
        Texts,
        Option(metavar="unit=Asset,...", help="Headers for unit, age, date, event, in_service, start, end and ignore."),
    ] = None,
    events: Annotated[
        Texts,
        Option(
            metavar="PM01=failure,...",
            help="The log's words for failure, overhaul, replacement, install, start, end and ignore. * is any other.",
        ),
    ] = None,
    by: Annotated[Text, Option(metavar="COLUMN", help="Fit one law for each value, such as a make or a site.")] = None,
    missing_start: Annotated[
        Text, Option(metavar="new|unknown", help="When the records begin, for a unit with no start.")
    ] = None,
    missing_end: Annotated[
        Text, Option(metavar="last_record|unknown", help="When the records end, for a unit with no end.")
    ] = None,
    before_install: Annotated[
        Text, Option(metavar="ignore", help="Leave out work that is dated before its unit's installation.")
    ] = None,
    duplicates: Annotated[Text, Option(metavar="keep|drop", help="For rows that agree in every cell.")] = None,
    similar_ids: Annotated[
        Text, Option(metavar="merge|separate", help="For ids that differ only in letter case or spaces.")
    ] = None,
    hidden_rows: Annotated[Text, Option(metavar="include|skip", help="For a workbook with hidden rows.")] = None,
    encoding: Annotated[Text, Option(metavar="NAME", help="A text file's encoding, such as cp1252.")] = None,
    sheet: Annotated[Text, Option(metavar="NAME", help="A workbook's sheet, by name or position.")] = None,
    decimal: Annotated[Text, Option(metavar=".|,", help="The decimal mark, where the log leaves it open.")] = None,
    date_order: Annotated[Text, Option(metavar="dmy|mdy", help="Where the log leaves it open.")] = None,
    plot: Annotated[Path | None, Option(metavar="PATH", help="Draw the fit in a .png, .svg or .pdf file.")] = None,
    out: Annotated[
        Path | None, Option(metavar="PATH", help="Write .toml to paste in a case, .csv to join assets, or .json.")
    ] = None,
    json: AsJson = False,
) -> None:
    """Fit the failure law to a maintenance log."""
    from ...data.examples import find_log
    from ...data.logs.options import FitOptions

    options = FitOptions(
        law=law,
        effect=effect,
        unit=unit,
        ages_per_unit=ages_per_unit,
        in_service=in_service,
        since=since,
        until=until,
        columns=columns,
        events=events,
        by=by,
        sheet=sheet,
        decimal=decimal,
        date_order=date_order,
        hidden_rows=hidden_rows,
        encoding=encoding,
        age_unit=age_unit,
        missing_start=missing_start,
        missing_end=missing_end,
        before_install=before_install,
        duplicates=duplicates,
        similar_ids=similar_ids,
        spelling="--{}",
    )
    path = find_log(log)
    if out is not None:
        check_destination(out, (".csv", ".json") if by else (".toml", ".csv", ".json"), [path])
    if plot is not None:
        check_destination(plot, (".png", ".svg", ".pdf"), [path])

    from ...data.fitting.estimation import fit_log
    from ...data.fitting.results import Fit
    from ...data.logs.reader import read_log
    from ..presentation.fit_files import refuse_case_or_table, write_fit
    from .fit_views import show_fit, show_fits

    if out is not None:
        refuse_case_or_table(out)
    fitted = fit_log(read_log(path, options), options)
    try:
        if out is not None:
            write_fit(out, fitted)
        if plot is not None:
            from ..presentation.fit_plot import write_plot

            is_one = isinstance(fitted, Fit)
            write_plot(plot, {path.name: fitted} if is_one else {f"{by} {name}": fitted[name] for name in fitted})
    finally:
        # A file that cannot be written must not cost the answer too.
        if json:
            print(as_json(fitted.to_dict()))
        elif isinstance(fitted, Fit):
            show_fit(fitted)
        else:
            show_fits(fitted)
