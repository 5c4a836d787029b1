// A node-opcua client: `URL FOLDER`. It prints what it read, and the outcome of four writes.
const ua = require("node-opcua");
const [url, rootFolder] = process.argv.slice(2);

(async () => {
  const client = ua.OPCUAClient.create({
    endpointMustExist: false,
    connectionStrategy: { maxRetry: 0 },
    clientCertificateManager: new ua.OPCUACertificateManager({ rootFolder }),
  });
  await client.connect(url);
  const session = await client.createSession();
  const index = (await session.readNamespaceArray()).indexOf("urn:plant");
  const node = (name) => ({ nodeId: `ns=${index};s=${name}`, attributeId: ua.AttributeIds.Value });
  const write = async (name, dataType, value, more) => {
    const data = { value: { dataType, value }, ...more };
    return session.write({ ...node(name), value: data }).then(
      (status) => status.name,
      (error) => error.message.match(/Bad\w+/)[0],
    );
  };
  const result = {
    level: (await session.read(node("T.level"))).value.value,
    forecast: Array.from((await session.read(node("Z.forecast"))).value.value).slice(0, 2),
    writes: [
      await write("P.speed_setpoint", "Float", 75),
      await write("P.speed_setpoint", "Double", 10),
      await write("P.speed_setpoint", "Float", 10, { sourceTimestamp: new Date() }),
      await write("T.level", "Float", 10),
    ],
  };
  await session.close();
  await client.disconnect();
  console.log(JSON.stringify(result));
  process.exit();
})();
