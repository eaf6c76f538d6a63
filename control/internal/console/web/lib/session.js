// The session's secret is in a cookie that scripts cannot read. Only its CSRF token is kept here, for every tab.
import { api, ApiError } from './api.js'
import { recall, remember } from './storage.js'

export function isSignedIn() {
  return recall('csrf') !== null
}

/**
 * @param {{token: string} | {link: string}} proof
 * @returns {Promise<Identity>}
 */
export async function signIn(proof) {
  const session = await api.post('/v1/console/session', proof)
  remember('csrf', session.csrf_token)
  const me = await api.get('/v1/me')
  if (me.kind === 'branch') {
    await signOut()
    throw new ApiError(403, { field: 'token', message: 'This token opens one branch, and the console shows whole projects. Use a user token or a service token.' })
  }
  return me
}

export async function signOut() {
  await api.delete('/v1/console/session')
  forgetSession()
}

export function forgetSession() {
  remember('csrf', null)
}
