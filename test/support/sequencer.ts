import { BaseSequencer } from "vitest/node";

/** Long files, most of whose time is spent waiting. Started late, they would leave the processor idle at the end. */
const FIRST = [
  "drills/long-outage",
  "drills/outages",
  "client/element.browser",
  "drills/nodes",
  "drills/postgres",
  "drills/proxies",
  "drills/large-rows",
  "containment/odd-databases",
  "drills/dev",
  "containment/deliveries",
  "containment/requests",
  "delivery/queue/stalls",
  "delivery/queue/simulation",
  "db/upgrade/upgrade",
  "cli/serve",
  "server/serverless",
  "define/delivery",
  "db/migrate",
  "feed/positions",
  "pusher/presence",
  "transports/conformance",
  "feed/listener",
];

const rank = ({ moduleId }) => FIRST.findIndex((name) => moduleId.endsWith(`/${name}.test.ts`)) + 1 || FIRST.length + 1;

export class LongFilesFirst extends BaseSequencer {
  async sort(files) {
    return (await super.sort(files)).sort((a, b) => rank(a) - rank(b));
  }
}
