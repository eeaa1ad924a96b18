// The interface of TS 33.222 D.3.1.

interface GbaTokenInfo {
  readonly key: string;
  readonly token?: string;
  readonly btid: string;
  readonly bootstrapTime: number;
  readonly expiryTime: number;
  readonly fqdn: string;
  readonly uaSecProtId: string;
}

interface GbaError {
  readonly code: number;
  readonly message: string;
}

interface GbaOptions {
  forceBootstrap?: boolean;
  bindingTypeExtr?: string;
  bindingTypeEndPoint?: string;
}

interface Gba {
  getGBAToken(success: (info: GbaTokenInfo) => void, failure?: (error: GbaError) => void, options?: GbaOptions): void;
}

interface Document {
  readonly gba?: Gba;
}
