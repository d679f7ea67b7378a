"""Problem files: a Hamiltonian with the options for it, in TOML."""

from __future__ import annotations

import codecs
import re
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path

from lieseries.problem.hamiltonian import Hamiltonian
from lieseries.problem.maps import Map
from lieseries.problem.options import OPTION_KEYS
from lieseries.symbolic.names import declared_as, read_names
from lieseries.symbolic.parser import MAX_CHARACTERS
from lieseries.system.errors import InputError, LimitError, shorten, suggestion
from lieseries.system.files import Json, PathLike

_HAMILTONIAN_KEYS = (
    "actions", "angles", "coordinates", "momenta", "parameters", "symbols", "small_parameter", "weights", "signs",
    "kepler",
)  # fmt: skip
KEYS = ("hamiltonian", "map", *_HAMILTONIAN_KEYS, *OPTION_KEYS)
_MAX_TABLE_LINE = 2000
# Setting one key of a pair replaces the other.
_ALTERNATIVES = {"steps": "degree", "degree": "steps", "center": "near", "near": "center"}
_STRING_OR_COMMENT = re.compile(
    r'"""(?:[^"\\]++|\\.|"(?!""))*+"{0,5}|"(?:[^"\\\n]++|\\.)*+"?|'
    r"'{3}(?:[^']++|'(?!''))*+'{0,5}|'[^'\n]*+'|#[^\n]*+",
    re.DOTALL,
)
_UNDECODED = re.compile("[\udc80-\udcff]")
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)

_SHIPPED = Path(__file__).parents[1] / "problems"


@dataclass(frozen=True)
class Problem:
    """What a problem file asks for.

    Attributes:
        hamiltonian: The `Hamiltonian` or the `Map`.
        options: The keywords for `normalize` or `verify`.

    Example:
        >>> problem = ls.example("pendulum", degree=4)
        >>> ls.normalize(problem.hamiltonian, **problem.options).sympy()
        -I**2/16 + I
    """

    hamiltonian: Hamiltonian
    options: dict[str, Json]


def _decode(data: bytes) -> str:
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if encoding is None and b"\0" in data[:200]:
        encoding = "utf-16-be" if data[0:200:2].count(0) > data[1:200:2].count(0) else "utf-16-le"
    text = data.decode(encoding, "replace") if encoding else data.decode("utf-8", "surrogateescape")
    text = text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
    # Comments go first, so that they may be in any code page and say nothing about the rest.
    text = _STRING_OR_COMMENT.sub(lambda match: "" if match[0].startswith("#") else match[0], text)
    if _UNDECODED.search(text):
        text = text.encode("utf-8", "surrogateescape").decode("cp1252", "surrogateescape")
    if bad := _UNDECODED.search(text):
        line = text.count("\n", 0, bad.start()) + 1
        raise InputError(f"line {line} is neither UTF-8 nor Windows-1252: save the file as UTF-8.")
    return text


def _parse_toml(text: str) -> dict[str, Json]:
    # tomllib takes quadratic time in the parts of a dotted key.
    if any(
        line.partition("=")[0].count(".") > _MAX_TABLE_LINE and not set(line.partition("=")[0]) & set("+*")
        for line in text.split("\n")
    ):
        raise LimitError("a key has thousands of parts.")
    try:
        return tomllib.loads(text, parse_float=Decimal)
    except tomllib.TOMLDecodeError:
        # Word processors and PDFs bring their own quotes, spaces and minus signs, and TOML wants Greek keys quoted.
        plain = text.translate(str.maketrans("“”„‘’\u00a0\u202f\u2009−", '"""\'\'   -'))
        return tomllib.loads(re.sub(r"(?m)^[ \t]*(\w{1,64})[ \t]*=", _quoted_key, plain), parse_float=Decimal)


def _quoted_key(match: re.Match[str]) -> str:
    return match[0] if match[1].isascii() else f'"{match[1]}" ='


def _read_table(path: Path) -> dict[str, Json]:
    try:
        with path.open("rb") as stream:
            data = stream.read(MAX_CHARACTERS + 1)
    except OSError as error:
        hint = (
            f" `lieseries example {path.stem}` prints the example of that name." if path.stem in example_names() else ""
        )
        raise InputError(f"cannot read {path}: {error.strerror}.{hint}") from None
    if len(data) > MAX_CHARACTERS:
        raise LimitError(f"{path} is too large: the limit for a problem file is {MAX_CHARACTERS // 10**6} MB.")
    try:
        return _parse_toml(_decode(data))
    except InputError as error:
        raise type(error)(f"in {path}: {error}") from None
    except (ValueError, RecursionError, ArithmeticError) as error:
        raise InputError(
            f"{path} is not a valid TOML problem file: {shorten(error, 200)}. Text, names and fractions go in double "
            f"quotes, text of several lines in triple quotes, and decimals are written as 0.4."
        ) from None


def read_value(text: str) -> object:
    """Return the TOML value that `text` is, or else the text."""
    try:
        table = _parse_toml(f"value = {text}")
    except (ValueError, RecursionError, ArithmeticError):
        return text.strip()
    return table["value"] if len(table) == 1 else text


def _apply(table: dict[str, Json], overrides: Mapping[str, object]) -> None:
    parameters, symbols = table.setdefault("parameters", {}), list(read_names(table.get("symbols"), "symbols"))
    for key, value in overrides.items():
        name = declared_as(key.removeprefix("parameters."), [*parameters, *symbols, *KEYS])
        group, _, member = key.partition(".")
        if group in ("weights", "signs") and member and isinstance(table.setdefault(group, {}), dict):
            table[group][declared_as(member, table[group])] = value
        elif key.startswith("parameters.") or name in parameters or name in symbols:
            parameters[name] = value
            if name in symbols and "symbols" not in overrides:
                symbols.remove(name)
                table["symbols"] = symbols
        elif key in KEYS and key != "parameters":
            if _ALTERNATIVES.get(key) not in overrides:
                table.pop(_ALTERNATIVES.get(key, ""), None)
            table[key] = value
            for symbol in read_names(value, key) if key == "symbols" else ():
                parameters.pop(symbol, None)
        else:
            hint = suggestion(key, [*KEYS, *parameters, *symbols])
            raise InputError(
                f"cannot set '{shorten(key)}': it is an unknown key, and no parameter of this problem.{hint}"
            )


def _problem(table: dict[str, Json], overrides: Mapping[str, object]) -> Problem:
    for key in table:
        if key not in KEYS:
            raise InputError(
                f"unknown key '{shorten(key)}'.{suggestion(key, KEYS)} Values of parameters go under [parameters]."
            )
    if not isinstance(table.get("parameters", {}), dict):
        raise InputError("`parameters` must be a table: write [parameters], and below it one `name = value` a line.")
    parameters = table.get("parameters", {})
    for key in parameters:
        if key in KEYS and not any(
            key in str(text) for text in (table.get("hamiltonian"), table.get("map"), *parameters.values())
        ):
            raise InputError(
                f"the key `{key}` stands under [parameters], where it means nothing: move it above that line."
            )
    _apply(table, overrides)
    if ("hamiltonian" in table) == ("map" in table):
        cause = "give `hamiltonian` or `map`, not both" if "map" in table else "the key `hamiltonian` is missing"
        raise InputError(f"{cause}. `lieseries example` lists files to start from.")
    keywords = {key: table[key] for key in _HAMILTONIAN_KEYS if key in table}
    if "map" in table and (foreign := sorted(keywords.keys() & {"actions", "angles", "kepler"})):
        raise InputError(f"a `map` has no `{foreign[0]}`: declare its variables as `coordinates` and `momenta`.")
    hamiltonian = Map(table["map"], **keywords) if "map" in table else Hamiltonian(table["hamiltonian"], **keywords)
    return Problem(hamiltonian, {key: table[key] for key in OPTION_KEYS if key in table})


def read_problem(path: PathLike, /, **overrides: object) -> Problem:
    """Read a problem file.

    Args:
        path: The file, in TOML.
        **overrides: Values that replace its keys or parameters.

    Example:
        >>> with open("well.toml", "w") as file:
        ...     print('hamiltonian = "p^2/2 + cosh(q)"', 'coordinates = "q"', 'momenta = "p"', sep="\\n", file=file)
        >>> ls.read_problem("well.toml", degree=4).options
        {'degree': 4}
    """
    return _problem(_read_table(Path(path)), overrides)


def example_names() -> list[str]:
    return sorted(entry.name.removesuffix(".toml") for entry in _SHIPPED.glob("*.toml"))


def example_text(name: str) -> str:
    stem = name.removesuffix(".toml")
    if stem not in example_names():
        raise InputError(
            f"there is no example '{shorten(name)}'.{suggestion(stem, example_names())} `lieseries example` lists them."
        )
    return (_SHIPPED / f"{stem}.toml").read_text(encoding="utf-8")


def example(name: str, /, **overrides: object) -> Problem:
    """Return a problem that ships with the package.

    Args:
        name: Its name. The command `lieseries example` lists them.
        **overrides: Values that replace its keys or parameters.

    Example:
        >>> problem = ls.example("pendulum", degree=4)
        >>> ls.normalize(problem.hamiltonian, **problem.options).sympy()
        -I**2/16 + I
    """
    return _problem(_parse_toml(example_text(name)), overrides)
