import type { BlobAddress, SpaceId } from "../domain/ids.ts";
import type { Job, JobData } from "../runtime/threads.ts";
import { blobKey, Cipher } from "../space/cipher.ts";

interface Keyed extends JobData {
  cipher: { space: SpaceId; secrets: readonly Uint8Array[] };
}
interface Addressed {
  address: BlobAddress;
}

const cipherOf = ({ cipher }: Keyed): Cipher => new Cipher(cipher.space, cipher.secrets);

export const ADDRESS: Job<Keyed, JobData & Addressed> = {
  name: "address",
  run: (blob) => ({ bytes: blob.bytes, address: cipherOf(blob).addressOf(blob.bytes) }),
};

export const SEAL: Job<Keyed & Addressed, JobData> = {
  name: "seal",
  run: (blob) => ({ bytes: cipherOf(blob).seal(blobKey(blob.address), blob.bytes) }),
};

export const OPEN: Job<Keyed & Addressed, JobData> = {
  name: "open",
  run: (blob) => ({ bytes: cipherOf(blob).openBlob(blob.address, blob.bytes) }),
};
