// A modbus-serial server: `tcp PORT` or `rtu PATH`. It prints each write.
const { ServerTCP, ServerSerial } = require("modbus-serial");
const [kind, place] = process.argv.slice(2);

// Holding 0 and 1 are 3.14, low word first.
const holding = [0xf5c3, 0x4048, 0, 0x8001];
const coils = [false];
const at = (table) => (address) => {
  if (address >= table.length) throw { modbusErrorCode: 2, msg: "no such address" };
  return table[address];
};
const vector = {
  getHoldingRegister: at(holding),
  getInputRegister: at([755]),
  getCoil: at(coils),
  getDiscreteInput: at([true]),
  setRegister: (address, value) => {
    holding[address] = value;
    console.log(`holding ${address} ${value}`);
  },
  setCoil: (address, value) => {
    coils[address] = value;
    console.log(`coil ${address} ${value}`);
  },
};
const server =
  kind === "tcp"
    ? new ServerTCP(vector, { host: "127.0.0.1", port: Number(place), unitID: 1 })
    : new ServerSerial(vector, { port: place, baudRate: 19200, parity: "none", unitID: 1 });
server.on("initialized", () => console.log("ready"));
process.stdin.resume().on("end", () => process.exit());
