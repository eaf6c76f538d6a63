import { api } from '../lib/api.js'
import { h } from '../lib/dom.js'
import { signIn } from '../lib/session.js'
import { beginSignOn } from '../lib/sign-on.js'
import { card, notice } from '../ui/content.js'
import { field, form, input } from '../ui/forms.js'

/**
 * @param {string | undefined} reason Why the user is here, if not by choice.
 * @param {() => Promise<void>} onSignedIn
 */
export function signInPage(reason, onSignedIn) {
  const withToken = tokenCard(onSignedIn)
  // Tokens work without the answer, so the page does not wait for it.
  api.get('/v1/sign-on').then((offer) => {
    if (!offer.enabled) return
    withToken.querySelector('.primary')?.classList.remove('primary')
    withToken.before(card({}, form({ submit: 'Continue with single sign-on', action: () => beginSignOn() })), h('p', { class: 'muted' }, 'or'))
  }, () => {})
  return h('main', { class: 'alone' },
    h('img', { src: '/console/assets/icon.svg', alt: '', width: 44, height: 44 }),
    h('h1', null, 'Sign in to AxiomDB'),
    reason && notice('warn', reason),
    !isSecureContext && notice('warn', 'This connection is not encrypted. Others on the network can read your token and your passwords.'),
    withToken,
    h('p', { class: 'muted' }, 'Or run ', h('code', null, 'axm console'), ' for a link that signs you in.'))
}

/** @param {() => Promise<void>} onSignedIn */
function tokenCard(onSignedIn) {
  return card({}, form({
    fields: field('Token', input('token', { type: 'password', required: true, placeholder: 'paseto_v4_…' }),
      ['An admin gives you one. The first admin’s is in ', h('code', null, 'admin.token'), ' in the data folder.']),
    submit: 'Sign in',
    async action({ token }) {
      await signIn({ token: token.trim() })
      await onSignedIn()
    },
  }))
}
