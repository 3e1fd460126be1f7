"""The stations, formations, categories, tracks and speed profiles that railML files refer to by ID."""

from collections.abc import Sequence

from otbridge.importers.draft import Draft, Plain, known
from otbridge.importers.parsing.cells import parse_number
from otbridge.importers.parsing.xml_file import Document, Element, children, required, value
from otbridge.importers.railml.speed_profiles import SpeedType, by_precedence, profiles_of, referred_types
from otbridge.importers.railml.stock import Vehicle, formation_of, vehicle_of

_LATITUDE_FIRST = "4326"  # the EPSG code of WGS 84


class Register:
    """The IDs that one file can refer to, including those that other files define.

    IDs such as `1` recur from file to file, so a file's own definitions win.
    """

    def __init__(self, document: Document) -> None:
        self.stations: dict[str, str] = {}
        self.formations: dict[str, tuple[str, Plain]] = {}
        self.categories = {
            value(each, "id") or "": value(each, "name") or value(each, "code") or value(each, "abbreviation")
            for each in document.all("category")
        }
        self._categories_by_code = {
            code: name
            for each in document.all("category")
            if (code := value(each, "code") or value(each, "abbreviation")) and (name := value(each, "name"))
        }
        self.speed_profiles = profiles_of(document)
        self._formation_elements: dict[str, Element] = {}
        self.track_names = {
            value(each, "id") or "": value(each, "code") or value(each, "name") for each in document.all("track")
        }
        self.vehicles: dict[str, Vehicle] = {
            required(document.path, each, "id"): vehicle_of(document, each) for each in document.all("vehicle")
        }
        for ocp in document.all("ocp"):
            identifier = required(document.path, ocp, "id")
            self.stations[identifier] = (
                value(ocp, "code") or value(ocp, "abbrevation") or identifier
            )  # railML's spelling
        self._document = document

    def read_formations(self, others: Sequence["Register"]) -> None:
        document, names = self._document, dict[str, Plain]()
        vehicles = {key: each for other in (*reversed(others), self) for key, each in other.vehicles.items()}
        for formation in document.all("formation"):
            identifier = value(formation, "id") or required(document.path, formation, "name")
            name, stock = value(formation, "name") or identifier, formation_of(document, formation, vehicles)
            if names.setdefault(name, stock) != stock:
                name = f"{name} ({identifier})"
            self.formations[identifier] = (name, stock)
            self._formation_elements[identifier] = formation

    def include_others(self, others: Sequence["Register"]) -> None:
        for other in others:
            self.stations = other.stations | self.stations
            self.formations = other.formations | self.formations
            self.categories = other.categories | self.categories
            self.track_names = other.track_names | self.track_names
            self.speed_profiles = other.speed_profiles | self.speed_profiles
            self._categories_by_code = other._categories_by_code | self._categories_by_code
            self._formation_elements = other._formation_elements | self._formation_elements

    def category_name(self, text: str) -> str:
        """The name under which courses have the category with this ID, code or name."""
        return self.categories.get(text) or self._categories_by_code.get(text, text)

    def speed_types_of(self, formation_id: str | None) -> list[SpeedType]:
        formation = self._formation_elements.get(formation_id or "")
        return [] if formation is None else referred_types(formation, self.speed_profiles)

    def add_own(self, document: Document, draft: Draft) -> None:
        """Add the formations and stations that this file itself defines."""
        for formation in document.all("formation"):
            name, stock = self.formations[value(formation, "id") or value(formation, "name") or ""]
            draft.rolling_stock.setdefault(name, dict(stock))
            reference = value(document.first("categoryref", formation), "ref") or value(formation, "categoryref")
            if reference and (category := self.categories.get(reference)):
                draft.stock_categories.setdefault(name, category)
            if speed_types := referred_types(formation, self.speed_profiles):
                draft.stock_speed_types.setdefault(name, by_precedence(speed_types))
            draft.report.read["formations"] += 1
        draft.speed_profile_names = {key: profile.name for key, profile in self.speed_profiles.items()}
        used = {value(each, "vehicleref") or value(each, "ref") for each in document.all("vehicleref")}
        for identifier in [each for each in self.vehicles if each not in used]:
            draft.report.leave_out("vehicles that are in no formation of this file", identifier)
        for ocp in document.all("ocp"):
            code = self.stations[value(ocp, "id") or ""]
            names = [name for name in (value(ocp, "name"), value(ocp, "description")) if name]
            fullest = next((each for each in names if each != code), next(iter(names), None))
            draft.stations.setdefault(
                code,
                known(
                    name=fullest,
                    position=_position(ocp),
                    order_changeable=None if _lets_trains_pass(document, ocp) else False,
                ),
            )
            draft.report.read["stations"] += 1


def registers_of(documents: Sequence[Document]) -> list[Register]:
    registers = [Register(document) for document in documents]
    for register in registers:
        register.read_formations(registers)
    for register in registers:
        register.include_others(registers)
    return registers


def _lets_trains_pass(document: Document, ocp: Element) -> bool:
    operation = document.first("propoperational", ocp)
    if stated := value(operation, "orderchangeable"):
        return stated.lower() not in ("false", "0")
    return (value(operation, "operationaltype") or "").lower() not in ("blocksignal", "blockpost")


def _position(ocp: Element) -> tuple[float, float] | None:
    """The coordinates, if the file says that they are WGS 84. Otherwise programs differ on which figure is first."""
    place = next(children(ocp, "geocoord"), None)
    try:
        latitude, longitude = map(parse_number, (value(place, "coord") or "").split()[:2])
    except ValueError:
        return None
    is_known = (value(place, "epsgcode") or "").endswith(_LATITUDE_FIRST)
    return (latitude, longitude) if is_known and abs(latitude) <= 90 and abs(longitude) <= 180 else None
