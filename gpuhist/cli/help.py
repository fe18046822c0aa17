"""The layout of `--help`. Typer's own differs from version to version, and some versions show Python's types."""

from typing import Any

from typer.core import TyperCommand


class PlainCommand(TyperCommand):
    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        required = [_label(each) for each in self.params if each.required and not _is_argument(each)]
        return ["[OPTIONS]", *(_label(each) for each in self.params if _is_argument(each)), *required]

    def format_options(self, ctx: Any, formatter: Any) -> None:
        parameters = self.get_params(ctx)
        for title, arguments in [("Arguments", True), ("Options", False)]:
            rows = [
                (_names(each), getattr(each, "help", None) or "")
                for each in parameters
                if _is_argument(each) == arguments
            ]
            if rows:
                with formatter.section(title):
                    formatter.write_dl(rows)


def _is_argument(parameter: Any) -> bool:
    return parameter.param_type_name == "argument"


def _label(parameter: Any) -> str:
    """As in the usage line: "INPUT", or "-o OUTPUT"."""
    return parameter.metavar if _is_argument(parameter) else f"{min(parameter.opts, key=len)} {parameter.metavar}"


def _names(parameter: Any) -> str:
    """As in the list: "INPUT", "-o, --output OUTPUT", or "--overwrite"."""
    if _is_argument(parameter):
        return parameter.metavar
    flags = ", ".join(sorted(parameter.opts, key=len))
    return f"{flags} {parameter.metavar}" if parameter.metavar else flags
