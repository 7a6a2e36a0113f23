/** A real address: a name or an IP address without brackets, and a port. */
export interface Address {
  readonly host: string;
  readonly port: number;
}
