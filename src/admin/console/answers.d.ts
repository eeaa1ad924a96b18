// The answers of the admin API, as ../openapi.json describes them.

/** One page of a listing. `next` is what to pass as `after` for the page that follows. */
interface Page<T> {
  items: T[];
  next?: string | null;
}

/** The node's state, and its totals since it started. */
interface Overview {
  version: string;
  not_ready: string | null;
  parts: Part[];
  certificates: OwnCertificate[];
  bootstraps: number;
  /** The upper ends of the latency buckets, in microseconds. */
  bounds: number[];
  /** For each interface, how many exchanges fell into each bucket. */
  latency: Record<string, number[]>;
  refusals: RefusalCount[];
}

/** A role, a store, a Diameter peer or an upstream. */
interface Part {
  kind: string;
  name: string;
  up: boolean;
  detail: string;
}

/** A certificate that the node itself uses. */
interface OwnCertificate {
  name: string;
  expires: string;
}

interface RefusalCount {
  interface: string;
  cause: string;
  count: number;
}

/** One request on Ub or Ua, with all that it set off. */
interface Exchange {
  number: number;
  time: string;
  interface: string;
  client: string;
  impi: string | null;
  btid: string | null;
  status: number;
  microseconds: number;
  cause: string | null;
  reason: string | null;
  diagnosis: { name: string; text: string } | null;
  steps: Step[];
}

/** One message between two roles. */
interface Step {
  from: string;
  to: string;
  title: string;
  headers: [name: string, value: string][];
}

interface Subscriber {
  imsi: string;
  impi: string;
  msisdn: string | null;
  algorithm: string;
  sqn: number;
  barred: boolean;
  /** Whether the operator wrote the services out. If not, they follow the number and the IMPI. */
  guss: boolean;
  services: Service[];
}

/** A subscriber's USS for one service. */
interface Service {
  id: string;
  naf_group: string | null;
  identities: string[];
  flags: number[];
}

/** What followed from a change to a subscriber. `revoked` counts certificates. */
interface Changed {
  revoked?: number;
  warnings?: string[];
}

interface ImportSummary {
  added: number;
  updated: number;
  revoked: number;
  warnings: string[];
}

/** A live bootstrap, without its secret. */
interface Key {
  btid: string;
  impi: string;
  scheme: string;
  created: string;
  expires: string;
}

/** An entry in the portal's record of certificates. */
interface Certificate {
  issued: string;
  kind: string;
  impi: string;
  serial: string;
  state: string;
  expires: string | null;
  names: string;
}
