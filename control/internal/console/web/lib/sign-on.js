// The trip to the OpenID provider and back. Only this tab holds the attempt, so an answer that someone else sends it counts for nothing.
import { api } from './api.js'
import { paths } from './router.js'
import { remember, storagePrefix } from './storage.js'

const key = `${storagePrefix}sign-on`

/** Leaves for the provider, from which the browser comes back to this address. A page that leaves unasked must replace itself, or Back would be a trap. */
export async function beginSignOn({ replace = false } = {}) {
  const { url, attempt } = await api.post('/v1/sign-on/attempts')
  sessionStorage.setItem(key, JSON.stringify({ attempt, from: location.href }))
  if (replace) location.replace(url)
  else location.assign(url)
}

export function isBackFromProvider() {
  return location.pathname === paths.platform('sign-on')
}

/** Goes back to the address at which the trip began, and opens a session. */
export async function finishSignOn() {
  const { attempt, from = paths.platform() } = JSON.parse(sessionStorage.getItem(key) ?? '{}')
  sessionStorage.removeItem(key)
  history.replaceState(null, '', from)
  if (!attempt) throw new Error('This tab did not begin that sign-in. Sign in again.')
  const session = await api.post('/v1/sign-on/session', { attempt })
  remember('csrf', session.csrf_token)
}
