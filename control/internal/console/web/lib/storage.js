// A browser can forbid localStorage. The console then remembers things until the tab is loaded again.

/** @type {Map<string, string | null>} */
const unsaved = new Map()

export const storagePrefix = 'axiomdb.'

/** @param {string} key */
export function recall(key) {
  try {
    return unsaved.get(key) ?? localStorage.getItem(storagePrefix + key)
  } catch {
    return null
  }
}

/**
 * @param {string} key
 * @param {string | null} value null forgets it.
 */
export function remember(key, value) {
  try {
    unsaved.delete(key)
    if (value === null) localStorage.removeItem(storagePrefix + key)
    else localStorage.setItem(storagePrefix + key, value)
  } catch {
    unsaved.set(key, value)
  }
}
