// A syslog for scripts/demo.sh: appends what reaches SOCKET to FILE, one message to a line.
// Usage: node demo-syslog.js SOCKET FILE
import { appendFileSync } from "node:fs";
import { createServer } from "node:net";

const [socket, file] = process.argv.slice(2);

// Node has no Unix datagram sockets. libc falls back to a stream, and ends each message with a NUL.
createServer((client) => {
  client.on("data", (chunk) => appendFileSync(file, chunk.toString("latin1").replaceAll("\0", "\n"), "latin1"));
}).listen(socket);
