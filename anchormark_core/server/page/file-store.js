// The browser's own copies of a case's files, by which a search can go on after a reload.

const STORE = "files";
const FILES_AT_ONCE = 50; // in one transaction, so that a reload loses few

let opening = null;

function openDatabase() {
  opening ??= new Promise((resolve, reject) => {
    const request = indexedDB.open("AnchorMark.case", 1);
    request.onupgradeneeded = () => request.result.createObjectStore(STORE);
    request.onsuccess = () => resolve(request.result);
    request.onerror = () => reject(request.error);
  });
  return opening;
}

// Call `act` with the store, and return what it returned once all of that is done.
async function transact(act) {
  const transaction = (await openDatabase()).transaction(STORE, "readwrite");
  const outcome = act(transaction.objectStore(STORE));
  return new Promise((resolve, reject) => {
    transaction.oncomplete = () => resolve(outcome);
    transaction.onabort = () => reject(transaction.error);
  });
}

// Keep the `file` of each of `holders` under its `id`, for as long as `isWanted` says so. Return whether all were kept.
export async function keepFiles(holders, isWanted) {
  let isWhole = true;
  for (let start = 0; start < holders.length && isWanted(); start += FILES_AT_ONCE) {
    const batch = holders.slice(start, start + FILES_AT_ONCE).filter((holder) => holder.file);
    const put = (store) => batch.forEach(({ id, file }) => store.put(file, id));
    await transact(put).catch(() => (isWhole = false));
  }
  return isWhole;
}

// Give each of `holders` its `file` back, or null. Any other file is from a case that has gone, and is removed.
export async function restoreFiles(holders) {
  const read = (store) => [store.getAllKeys(), store.getAll()];
  const [ids, files] = (await transact(read).catch(() => [])).map((request) => request.result);
  const kept = new Map(ids?.map((id, index) => [id, files[index]]));
  for (const holder of holders) {
    holder.file = kept.get(holder.id) ?? null;
    kept.delete(holder.id);
  }
  await removeFiles([...kept.keys()]);
}

export const removeFiles = (ids) => transact((store) => ids.forEach((id) => store.delete(id))).catch(console.warn);
export const removeAllFiles = () => transact((store) => store.clear()).catch(console.warn);
