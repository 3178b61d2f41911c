// All that the ledger's page knows. See common-model.js for the rules.
import { makeBackupFields } from "./common-model.js";

export const model = {
  problem: null,
  ledgerNotice: null,
  search: "", // as typed
  records: [], // those that are listed, newest first
  totals: null, // { search, count, matches, unexported, pending }, of the latest listing
  buyers: [], // each { name, pictures }
  backup: makeBackupFields(),
  stamping: {
    server: { unstamped: 0 }, // the answer of /api/stamps
    address: null, // of an authority, as typed
    rootFile: null,
    isAsking: false,
    news: null, // { text, isFailure }
  },
};
