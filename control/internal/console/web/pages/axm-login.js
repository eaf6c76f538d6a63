// Where a user approves a run of `axm login`.
import { api } from '../lib/api.js'
import { fill, h } from '../lib/dom.js'
import { messageOf } from '../lib/format.js'
import { paths } from '../lib/router.js'
import { beginSignOn } from '../lib/sign-on.js'
import { button } from '../ui/buttons.js'
import { card, facts, notice, time } from '../ui/content.js'
import { field, form, input } from '../ui/forms.js'
import { loading } from '../ui/states.js'

const logins = '/v1/sign-on/logins'

/** @typedef {{id: string, machine: string, address: string, same_address: boolean, created_at: string}} Login */

export function isAxmLogin() {
  return location.pathname === paths.platform('axm-login')
}

/** @param {boolean} justSignedOn axm's token ends with the sign-in that approves it, so each login begins with a new one. */
export function axmLoginPage(justSignedOn) {
  const page = h('main', { class: 'alone' })
  const fragment = new URLSearchParams(location.hash.slice(1))

  /** @type {(title: string, ...content: Child[]) => void} */
  const show = (title, ...content) => {
    document.title = `${title} · AxiomDB`
    fill(page, h('img', { src: '/console/assets/icon.svg', alt: '', width: 44, height: 44 }), h('h1', null, title), content)
    page.querySelector('input')?.focus()
  }

  /** @type {(title: string, tone: Tone, message: string) => void} */
  const end = (title, tone, message) => show(title, notice(tone, message), h('a', { href: paths.platform() }, 'Open the console'))
  const approved = () => end('Login approved', 'good', 'Go back to your terminal. You can close this tab.')

  /** @param {{id: string} | {user_code: string}} claim */
  async function ask(claim) {
    /** @type {[Identity, Login]} */
    const [me, login] = await Promise.all([api.get('/v1/me'), api.patch(logins, claim)])
    /** @param {boolean} approve */
    async function decide(approve) {
      const decided = await api.patch(`${logins}/${login.id}`, { approve })
      if (decided.redirect_url) return location.replace(decided.redirect_url)
      history.replaceState(null, '', approve ? '#done' : '#denied')
      return approve ? approved() : denied()
    }
    show('Let axm act as you?',
      notice('warn', 'Approve only if you have just run “axm login” yourself. If someone sent you this link or code, deny it.'),
      !login.same_address && notice('warn', 'The login comes from another address than this browser does.'),
      card({}, form({
        fields: facts([
          ['Acts as', `${me.email}${me.admin ? ', an admin' : ''}`],
          ['Rights', ['All of yours, which includes making service tokens. The login ends ', time(me.expires_at), '.']],
          ['Machine (as axm reports it)', login.machine],
          ['Started', [time(login.created_at), ` from ${login.address}`]],
        ]),
        buttons: button('Deny', () => decide(false)),
        submit: 'Approve',
        action: () => decide(true),
      })))
  }

  const denied = () => end('Login denied', 'info', 'axm got no token. You can close this tab.')

  // A code is never read from the address: typing it is what a link cannot do for the user.
  const askForCode = () => show('Log in to axm', card({}, form({
    fields: field('Code', input('user_code', { required: true, maxlength: 20, placeholder: 'XXXX-XXXX', autocapitalize: 'characters' }),
      ['The one that ', h('code', null, 'axm login'), ' shows in your own terminal. Never type a code that someone sent you.']),
    submit: 'Continue',
    action: ({ user_code }) => ask({ user_code }),
  })))

  async function start() {
    const id = fragment.get('login')
    if (fragment.has('done')) return approved()
    if (fragment.has('denied')) return denied()
    show('Log in to axm', loading())
    if (!justSignedOn) return beginSignOn({ replace: true })
    return id ? ask({ id }) : askForCode()
  }

  start().catch((error) => end('Log in to axm', 'bad', messageOf(error)))
  return page
}
