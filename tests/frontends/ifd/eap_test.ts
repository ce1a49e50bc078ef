// A real client: wpa_supplicant's eapol_test authenticates to hostapd with the software card,
// through pcscd, the driver, the server and the bankd.
import assert from "node:assert/strict";
import { Program } from "../../support/program.ts";
import { startSite } from "../../support/site.ts";
import { Rig } from "./rig.ts";

const IMSI = "001010000000001";
// 3GPP TS 35.208, test set 1, whose keys the card has: RAND, AUTN, IK, CK and RES.
const QUINTET = "23553cbe9637a89d218ae64dae47bf35 55f328b43577b9b94a9ffac354dfafb3 " +
  "f769bcd751044604127672711c6d3441 b40ba9a3c58b2a05bbf0d987b21bf8cb a54211d5e3ba50bf";
// Kc:SRES:RAND for the same keys, as osmo-auc-gen computes them.
const TRIPLETS = [
  "2722586c67858bd6:14006eca:11111111111111111111111111111111",
  "9451dbc1d68c4ef3:42a5ecbe:22222222222222222222222222222222",
  "56b4e135206dbff7:5c150228:33333333333333333333333333333333",
];

/** Plays the HLR behind hostapd, which asks for vectors on a datagram socket. */
const HLR = `
  const [path, answers] = [Deno.args[0], JSON.parse(Deno.args[1])];
  const socket = Deno.listenDatagram({ transport: "unixpacket", path });
  console.log("ready");
  for await (const [bytes, peer] of socket) {
    const [request, imsi] = new TextDecoder().decode(bytes).split(" ");
    const answer = [request.replace("REQ", "RESP"), imsi, answers[request + " " + imsi] ?? "FAILURE"];
    await socket.send(new TextEncoder().encode(answer.join(" ")), peer);
  }`;

Deno.test("eapol_test authenticates to hostapd by EAP-SIM and EAP-AKA", async () => {
  await using site = await startSite();
  await using rig = new Rig();
  await (await rig.start(rig.entryFor(site))).inserted();
  const file = (name, ...lines) => {
    Deno.writeTextFileSync(`${rig.directory}/${name}`, lines.join("\n") + "\n");
    return `${rig.directory}/${name}`;
  };

  const hlrPath = `${rig.directory}/hlr.sock`;
  const answers = {
    [`SIM-REQ-AUTH ${IMSI}`]: TRIPLETS.join(" "),
    [`AKA-REQ-AUTH ${IMSI}`]: QUINTET,
  };
  const hlrArgs = ["eval", "--unstable-net", HLR, hlrPath, JSON.stringify(answers)];
  await using hlr = new Program(Deno.execPath(), hlrArgs);
  await hlr.waitFor(/ready/, "stdout");

  // hostapd listens on every address so it gets a network of its own.
  const conf = file(
    "hostapd.conf",
    "driver=none",
    "interface=radius",
    "eap_server=1",
    `eap_user_file=${file("users", '"0"* AKA', '"1"* SIM')}`,
    `eap_sim_db=unix:${hlrPath}`,
    "eap_sim_db_timeout=30",
    `radius_server_clients=${file("clients", "127.0.0.1 secret")}`,
  );
  const user = Deno.uid() === 0 ? [] : ["--map-root-user"];
  const script = 'PATH=$PATH:/usr/sbin && ip link set lo up && exec stdbuf -oL hostapd "$0"';
  await using hostapd = new Program("/usr/bin/unshare", [
    "--net",
    ...user,
    "sh",
    "-c",
    script,
    conf,
  ]);
  await hostapd.waitFor(/AP-ENABLED/, "stdout");

  const authenticate = async (method) => {
    const network = [
      "network={",
      "key_mgmt=IEEE8021X",
      `eap=${method}`,
      'pcsc=""',
      'pin="1234"',
      "}",
    ];
    const enter = [
      "-t",
      hostapd.pid,
      "--net",
      ...user.length ? ["-U", "--preserve-credentials"] : [],
    ];
    const client = rig.app("nsenter", [
      ...enter,
      "eapol_test",
      "-c",
      file(method, ...network),
      "-s",
      "secret",
    ]);
    await client.exit();
    return client.stdout;
  };
  for (const method of ["SIM", "AKA"]) {
    const output = await authenticate(method);
    assert.match(output, new RegExp(`method \\d+ \\(${method}\\) selected`));
    assert.match(output, /MPPE keys OK: 1 {2}mismatch: 0\nSUCCESS\n$/);
  }
  // Unlike the kill that follows a failure, this lets it remove its socket from /tmp.
  hostapd.kill();
  await hostapd.exit();
});
