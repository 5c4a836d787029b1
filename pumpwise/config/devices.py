"""Field devices, and how assets are wired to them."""

from pathlib import Path
from typing import Annotated, Any, Literal, Self
from urllib.parse import urlsplit

from pydantic import (
    BeforeValidator,
    Discriminator,
    Field,
    PlainValidator,
    field_validator,
    model_validator,
)

from pumpwise.config.base import Section, SitePath

Table = Literal["holding", "input", "coil", "discrete"]
DataType = Literal["bool", "int16", "uint16", "int32", "uint32", "float32", "float64"]
Order = Literal["high-first", "low-first"]


def _place(value: Any) -> int | str:
    if (type(value) is int and value >= 0) or (isinstance(value, str) and value.strip()):
        return value
    raise ValueError('give a Modbus address such as 100, or an OPC UA node such as "Plant.P1"')


def _place_or_false(value: Any) -> int | str:
    return False if value is False else _place(value)


Place = Annotated[int | str, PlainValidator(_place, json_schema_input_type=int | str)]
PlaceOrFalse = Annotated[
    int | str, PlainValidator(_place_or_false, json_schema_input_type=int | str | Literal[False])
]


class TagSettings(Section):
    """One tag. A bare address or node is short for this, and `false` leaves the tag out."""

    address: Place | None = None
    """Modbus: its address, or "+4" for four past the asset's `at`."""
    node: str | None = Field(default=None, min_length=1)
    """OPC UA: its name in the device's namespace, or "i=1234". `{name}` is the asset's name."""
    table: Table | None = None
    """Modbus: its table. Default: holding, or the one that a 40001-style address names."""
    type: DataType | None = None
    """How the number is stored. Default: as in the standard block. OPC UA servers say theirs."""
    word_order: Order | None = None
    """Modbus: the order of the registers of one number. Default: the device's."""
    byte_order: Order | None = None
    """Modbus: the order of the two bytes of a register. Default: the device's."""
    bit: int | None = Field(default=None, ge=0, le=31)
    """For a flag that is one bit of a word; 0 is the lowest."""
    invert: bool = False
    """For a flag that is true when the device holds 0."""
    scale: float | None = None
    """The value in `unit` is the stored number times `scale`, plus `offset`. Default: 1."""
    offset: float | None = None
    """The value in `unit` when the stored number is 0. Default: 0."""
    unit: str | None = None
    """Such as "ft", "bar" or "L/s". Default: m, m3/h, kW, %, s or a price per kWh."""
    count: int | None = Field(default=None, ge=1, le=2000)
    """The length of a forecast or price array. Default: 48."""
    wired: bool = True
    """False leaves out a tag of the standard block."""


def _long_form(value: Any) -> Any:
    if isinstance(value, bool):
        return {"wired": value}
    if isinstance(value, int) or (isinstance(value, str) and value.startswith("+")):
        return {"address": value}
    return {"node": value} if isinstance(value, str) else value


_ShortOrLong = BeforeValidator(_long_form, json_schema_input_type=TagSettings | int | str | bool)
Tags = dict[str, Annotated[TagSettings, _ShortOrLong]]

_LOOPBACK = ("127.0.0.1", "localhost")


class Wired(Section):
    """An asset with tags on a device."""

    device: str | None = None
    """The entry of `[devices]` that holds its tags."""
    at: Place | None = None
    """Where its standard block of tags is: a first address, or a node such as "Plant.{name}"."""
    tags: Tags = {}
    """Single tags, which add to the standard block or change it."""


class _Device(Section):
    """What devices of every protocol have."""

    handshake: PlaceOrFalse | None = None
    """Where the handshake block is. `false` says that no PLC stands between Pumpwise and the
    pumps, so that nothing takes over when Pumpwise stops."""
    tags: Tags = {}
    """Single handshake tags, which add to that block or change it."""
    watchdog_s: float = Field(default=15, gt=0, le=600)
    """How long the PLC waits for the heartbeat to change before it returns to local control."""
    timeout_s: float = Field(default=1, ge=0.05, le=30)
    """Longest wait for one reply."""


class ModbusDevice(_Device):
    """A PLC or drive on Modbus TCP (give `host`) or Modbus RTU (give `serial`)."""

    protocol: Literal["modbus"]
    """Modbus TCP or RTU."""
    host: str | None = Field(default=None, min_length=1)
    """TCP: its IP address or name."""
    port: int = Field(default=502, ge=1, le=65535)
    """TCP: its port."""
    serial: SitePath | None = None
    """RTU: the serial port, such as "/dev/ttyUSB0". Several devices may share one."""
    baud: int = Field(default=19200, ge=300, le=1_000_000)
    """RTU: bits a second."""
    parity: Literal["even", "odd", "none"] = "even"
    """RTU: the parity bit."""
    stop_bits: Literal[1, 2] = 1
    """RTU: stop bits."""
    unit_id: int = Field(default=1, ge=0, le=255)
    """Its unit (slave) number."""
    addressing: Literal["0-based", "1-based", "40001", "400001"] | None = None
    """What this file calls the first holding register: 0, 1, 40001 or 400001. There is no
    default, since a wrong guess would write to the register next door."""
    word_order: Order = "high-first"
    """The order of the registers of one number."""
    byte_order: Order = "high-first"
    """The order of the two bytes of a register."""
    max_registers: int | None = Field(default=None, ge=4, le=125)
    """Most registers in one request. Default: 125, or what the drive's profile says."""
    max_gap: int = Field(default=16, ge=0, le=124)
    """Most unused addresses that are read along to save a request."""
    drive: str | None = None
    """For a drive with no PLC in front: "abb-acs580", "danfoss-fc202", "schneider-atv630",
    "weg-cfw500", or a profile of your own in a .toml file. It gives its pump's tags."""
    drive_full_speed: int | None = Field(default=None, ge=50, le=32767)
    """The drive's reference at full speed. Default: the profile's."""
    drive_zero_speed: float = Field(default=0, ge=0, lt=1)
    """The share of full speed at which the drive runs when its reference is 0."""

    @property
    def endpoint(self) -> str:
        return str(self.serial) if self.serial else f"{self.host}:{self.port}"

    @property
    def on_loopback(self) -> bool:
        """Whether it is on this machine's own network address, where the simulator serves."""
        return self.host in _LOOPBACK

    @field_validator("host", mode="before")
    @classmethod
    def _host_alone(cls, host: Any) -> Any:
        if isinstance(host, str) and (host.count(":") == 1 or "/" in host):
            raise ValueError('give the host alone, such as "10.0.0.5", and the port as port = 502')
        return host

    @model_validator(mode="after")
    def _one_line(self) -> Self:
        if (self.host is None) == (self.serial is None):
            raise ValueError("give either host (Modbus TCP) or serial (Modbus RTU)")
        foreign = {"port"} if self.serial else {"baud", "parity", "stop_bits"}
        for key in sorted(foreign & self.model_fields_set):
            raise ValueError(f"{key} does not apply to Modbus {'RTU' if self.serial else 'TCP'}")
        if self.serial and not 1 <= self.unit_id <= 247:
            raise ValueError("unit_id is 1 to 247 on a serial line, where 0 would reach every unit")
        if self.drive is None and (self.drive_full_speed or self.drive_zero_speed):
            raise ValueError("drive_full_speed and drive_zero_speed need a drive")
        if self.drive is not None and (self.tags or self.handshake is not None):
            raise ValueError("a drive has no handshake: remove it, or the drive if this is a PLC")
        return self


class OpcUaDevice(_Device):
    """A PLC or gateway that serves OPC UA."""

    protocol: Literal["opcua"]
    """OPC UA over TCP."""
    url: str
    """Such as "opc.tcp://10.0.0.6:4840"."""
    namespace: str = Field(min_length=1)
    """The URI of the namespace that holds the tags. Its index may change, so it is looked up."""
    security: Literal["Basic256Sha256", "Aes128Sha256RsaOaep", "Aes256Sha256RsaPss", "none"] = (
        "Basic256Sha256"
    )
    """The security policy. With "none", anyone on the network can read and forge messages."""
    encrypt: bool = True
    """False signs messages but leaves them readable."""
    server_certificate: SitePath | None = None
    """The only certificate to accept from the server."""
    trusted: SitePath | None = None
    """Or a folder of certificates to trust: servers' own, or their issuers' with their CRLs."""
    certificate: SitePath = Field(default=Path("pki/pumpwise.der"), validate_default=True)
    """Pumpwise's own certificate. If it and its key are both absent, they are made."""
    private_key: SitePath = Field(default=Path("pki/pumpwise.pem"), validate_default=True)
    """The key of that certificate."""
    user: str | None = None
    """The user to log in as. Default: anonymous."""
    password_env: str | None = None
    """The environment variable that holds the user's password."""
    password_file: SitePath | None = None
    """Or the file that holds it."""

    @property
    def endpoint(self) -> str:
        return self.url

    @property
    def on_loopback(self) -> bool:
        return urlsplit(self.url).hostname in _LOOPBACK

    @field_validator("url")
    @classmethod
    def _plain_url(cls, url: str) -> str:
        if "@" in url:
            raise ValueError("keep the login out of the url: give user and password_env")
        try:
            parts = urlsplit(url)
            if parts.scheme == "opc.tcp" and parts.hostname and parts.port:
                return url
        except ValueError:
            pass
        raise ValueError('give a url with its port, such as "opc.tcp://10.0.0.6:4840"')

    @model_validator(mode="after")
    def _secure_unless_asked(self) -> Self:
        if self.security == "none":
            for key in sorted({"server_certificate", "trusted", "user"} & self.model_fields_set):
                raise ValueError(f'{key} needs a secured link: remove it, or security = "none"')
        elif (self.server_certificate is None) == (self.trusted is None):
            raise ValueError(
                "say which server to trust with either server_certificate or trusted, "
                'or ask for an insecure link with security = "none"'
            )
        passwords = (self.password_env is not None) + (self.password_file is not None)
        if passwords != (self.user is not None):
            raise ValueError("a login needs user, and either password_env or password_file")
        if self.user is not None and not self.encrypt:
            raise ValueError("a password must not travel readable: remove encrypt = false")
        return self


def _has_protocol(raw: Any) -> Any:
    # Pydantic's own message would quote the table, and so any secret put there by mistake.
    if isinstance(raw, dict) and raw.get("protocol") not in ("modbus", "opcua"):
        raise ValueError('a device needs protocol = "modbus" or protocol = "opcua"')
    return raw


Device = Annotated[
    ModbusDevice | OpcUaDevice, Discriminator("protocol"), BeforeValidator(_has_protocol)
]
