// All that the ledger's page knows. See common-model.js for the rules.
import { makeBackupFields } from "./common-model.js";

export const model = {
  problem: null,
  ledgerNotice: null,
  search: "", // as typed
  records: [], // those that are listed, newest first
  totals: null, // { search, count, matches, unexported, pending }, of the latest listing
  backup: makeBackupFields(),
};
