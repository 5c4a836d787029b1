"""One TCP connection or serial port, which carries one request at a time."""

import asyncio
from collections.abc import Awaitable, Callable

from pymodbus.client import AsyncModbusSerialClient, AsyncModbusTcpClient, ModbusBaseClient
from pymodbus.exceptions import ModbusException
from pymodbus.pdu import ModbusPDU

from pumpwise.adapters.session import LinkDown, drop_unsent
from pumpwise.config.devices import ModbusDevice

Request = Callable[[ModbusBaseClient], Awaitable[ModbusPDU]]

_NEVER_S = 3600  # pymodbus's own time-out: ours comes first


class NoReply(LinkDown):
    """A request went out, so its reply may yet come."""


class Line:
    def __init__(self, device: ModbusDevice) -> None:
        self.users = 0
        self._device = device
        self._client: ModbusBaseClient | None = None
        self._lock = asyncio.Lock()
        self._deadline: asyncio.Timeout | None = None
        self._cut_short = ""  # why the present request will get no reply
        self._served = 0  # replies on this connection
        self._spent_after_one = 0  # connections in a row that gave a single reply

    async def ask(self, request: Request, timeout_s: float) -> ModbusPDU:
        """Send once and never again: the caller knows whether a command is still wanted."""
        async with self._lock:
            if self._spent_after_one >= 2:  # a device that answers once on each connection
                self.close()
            client = await self._connected(timeout_s)
            self._cut_short = ""
            try:
                async with asyncio.timeout(timeout_s) as self._deadline:
                    reply = await request(client)
            except (TimeoutError, ModbusException):
                raise self._give_up(client, timeout_s) from None
            finally:
                self._deadline = None
            self._served += 1
            if self._device.serial:  # the silence that ends a frame
                await asyncio.sleep(max(3.5 * 11 / self._device.baud, 0.00175))
            return reply

    def close(self) -> None:
        if self._client is not None:
            self._client.close()
        self._client = None

    def _give_up(self, client: ModbusBaseClient, timeout_s: float) -> NoReply:
        what = self._cut_short or f"gave no reply within {timeout_s:g} s"
        if not self._device.serial:
            if self._spent_after_one < 2:
                self._spent_after_one = self._spent_after_one + 1 if self._served == 1 else 0
            drop_unsent(client.ctx.transport)
        self.close()  # pymodbus would keep a silent link for eight more requests
        return NoReply(f"{self._device.endpoint} {what}")

    async def _connected(self, timeout_s: float) -> ModbusBaseClient:
        if self._client is not None and self._client.connected:
            return self._client
        self.close()
        self._client, self._served = self._new_client(), 0
        self._catch_garbage(self._client)
        try:
            async with asyncio.timeout(timeout_s):
                if await self._client.connect():
                    return self._client
        except Exception:  # a serial port that refuses its settings raises whatever termios does
            pass
        self.close()
        if self._device.serial:
            raise LinkDown(f"cannot open {self._device.endpoint}: absent, in use or set up wrongly")
        raise LinkDown(f"cannot connect to {self._device.endpoint}")

    def _new_client(self) -> ModbusBaseClient:
        device = self._device
        if device.serial:
            return AsyncModbusSerialClient(
                str(device.serial),
                baudrate=device.baud,
                parity=device.parity[0].upper(),
                stopbits=device.stop_bits,
                timeout=_NEVER_S,
                retries=0,
                reconnect_delay=0,
            )
        return AsyncModbusTcpClient(
            device.host or "",
            port=device.port,
            timeout=_NEVER_S,
            retries=0,
            reconnect_delay=0,
            trace_connect=lambda is_up: None if is_up else self._stop_waiting("closed the link"),
        )

    def _catch_garbage(self, client: ModbusBaseClient) -> None:
        """pymodbus lets a malformed reply raise into the event loop, which logs a traceback."""
        decode = client.ctx.callback_data

        def guarded(data: bytes, addr: tuple[object, ...] | None = None) -> int:
            try:
                return decode(data, addr)
            except ModbusException:
                self._stop_waiting("sent a malformed reply")
                return len(data)

        client.ctx.callback_data = guarded  # type: ignore[method-assign]

    def _stop_waiting(self, why: str) -> None:
        if self._deadline is not None and not self._deadline.expired():
            self._cut_short = why
            self._deadline.reschedule(0)  # pymodbus would sit out the time-out
