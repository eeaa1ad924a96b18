// The answers of the admin API, as ../openapi.json describes them.

interface Page<T> { items: T[]; next?: string | null }

interface Overview {
  version: string;
  not_ready: string | null;
  parts: { kind: string; name: string; up: boolean; detail: string }[];
  certificates: { name: string; expires: string }[];
  bootstraps: number;
  bounds: number[];
  latency: Record<string, number[]>;
  refusals: { interface: string; cause: string; count: number }[];
}

interface Step { from: string; to: string; title: string; headers: [string, string][] }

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

interface Service { id: string; naf_group: string | null; identities: string[]; flags: number[] }

interface Subscriber {
  imsi: string;
  impi: string;
  msisdn: string | null;
  algorithm: string;
  sqn: number;
  barred: boolean;
  guss: boolean;
  services: Service[];
}

interface Changed { revoked?: number; warnings?: string[] }

interface ImportSummary { added: number; updated: number; revoked: number; warnings: string[] }

interface Key { btid: string; impi: string; scheme: string; created: string; expires: string }

interface Certificate { issued: string; kind: string; impi: string; serial: string; state: string; expires: string | null; names: string }
