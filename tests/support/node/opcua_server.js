// A secured node-opcua server: `PORT FOLDER`. It takes two nodes a request and has few sessions.
const path = require("path");
const ua = require("node-opcua");
const [port, folder] = process.argv.slice(2);

const manager = (name) =>
  new ua.OPCUACertificateManager({
    rootFolder: path.join(folder, name),
    automaticallyAcceptUnknownCertificate: false,
  });

(async () => {
  const server = new ua.OPCUAServer({
    host: "127.0.0.1",
    hostname: "127.0.0.1",
    port: Number(port),
    serverCertificateManager: manager("server"),
    userCertificateManager: manager("users"),
    certificateFile: path.join(folder, "server.pem"),
    privateKeyFile: path.join(folder, "server", "own", "private", "private_key.pem"),
    serverInfo: { applicationUri: "urn:plc" },
    securityModes: [ua.MessageSecurityMode.Sign, ua.MessageSecurityMode.SignAndEncrypt],
    securityPolicies: ["Basic256Sha256", "Aes128_Sha256_RsaOaep", "Aes256_Sha256_RsaPss"].map(
      (name) => ua.SecurityPolicy[name],
    ),
    userManager: { isValidUser: (user, password) => user === "pumps" && password === "hunter2" },
    serverCapabilities: {
      maxSessions: 2,
      operationLimits: { maxNodesPerRead: 2, maxNodesPerWrite: 1 },
    },
  });
  await server.initialize();
  const space = server.engine.addressSpace;
  space.registerNamespace("urn:other");
  const plant = space.registerNamespace("urn:plant");
  const add = (nodeId, dataType, value) =>
    plant.addVariable({
      organizedBy: space.rootFolder.objects,
      browseName: nodeId,
      nodeId,
      dataType,
      valueRank: Array.isArray(value) ? 1 : -1,
    }).setValueFromSource({
      dataType,
      value,
      arrayType: Array.isArray(value) ? ua.VariantArrayType.Array : ua.VariantArrayType.Scalar,
    });
  add("i=7", "Double", 3.14);
  add("s=P.running", "Byte", 4);
  add("s=P.run", "Boolean", false);
  add("s=P.speed_setpoint", "Int16", 0);
  add("s=P.flow", "String", "12");
  add("s=Z.demand", "Float", 36);
  add("s=Z.forecast", "Float", [36, 72]);
  add("s=Z.forecast_start", "DateTime", new Date(1800000001000));
  add("s=Z.forecast_step", "UInt16", 3600);
  await server.start();
  console.log("ready");
  process.stdin.resume().on("end", () => process.exit());
})();
