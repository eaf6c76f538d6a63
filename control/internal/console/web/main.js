// Decides what the window shows: the sign-in page, or the page that the address names inside the frame.
import { createFrame } from './frame.js'
import { api, ApiError, apiEvents } from './lib/api.js'
import { fill, h } from './lib/dom.js'
import { messageOf } from './lib/format.js'
import { currentPlace, paths, startRouter } from './lib/router.js'
import { forgetSession, isSignedIn, signIn, signOut } from './lib/session.js'
import { finishSignOn, isBackFromProvider } from './lib/sign-on.js'
import { recall, remember, storagePrefix } from './lib/storage.js'
import { applyTheme } from './lib/theme.js'
import { axmLoginPage, isAxmLogin } from './pages/axm-login.js'
import { signInPage } from './pages/sign-in.js'
import { resolve } from './resolve.js'
import { failure, loading } from './ui/states.js'
import { toast } from './ui/toast.js'

const app = /** @type {HTMLElement} */ (document.getElementById('app'))

/** @type {ReturnType<typeof createFrame> | undefined} */
let frame
let visit = new AbortController()
let shownAddress = ''

const address = () => location.pathname + location.search

/** @param {boolean} inPlace Keeps the old content, the scroll position and the focus until the new content is there. */
async function show(inPlace) {
  visit.abort()
  const { signal } = (visit = new AbortController())
  shownAddress = address()
  if (isAxmLogin()) return showAlone(axmLoginPage(false))
  if (!isSignedIn()) return showSignIn()
  const refresh = async () => (signal.aborted ? undefined : show(true))
  try {
    if (!frame) {
      const [me, platform] = await Promise.all([api.get('/v1/me', { signal }), api.get('/v1/platform', { signal })])
      frame = createFrame(me, platform, leave)
      remember('user', me.id)
      fill(app, frame.element)
    }
    if (!inPlace) {
      closeDialogs()
      frame.leave()
    }
    const view = await resolve(currentPlace(), { me: frame.me, query: new URLSearchParams(location.search), signal, refresh })
    signal.throwIfAborted()
    frame.enter(view)
    if (!inPlace) frame.show(loading(), false)
    const content = await view.render()
    signal.throwIfAborted()
    frame.show(content, inPlace)
  } catch (error) {
    if (signal.aborted) return
    if (frame) frame.fail(failure(error, refresh))
    else fill(app, h('main', { class: 'alone' }, failure(error, refresh)))
  }
}

/** @param {string} [reason] */
function showSignIn(reason) {
  document.title = 'Sign in · AxiomDB'
  showAlone(signInPage(reason, () => show(false)))
}

/** @param {HTMLElement} page One that has no frame. */
function showAlone(page) {
  visit.abort()
  frame = undefined
  closeDialogs()
  fill(app, page)
  app.querySelector('input')?.focus()
}

/** Loads the document again, so that nothing of this user's stays in its memory. */
async function leave() {
  await signOut()
  location.replace(paths.platform())
}

function closeDialogs() {
  for (const dialog of document.querySelectorAll('dialog')) dialog.close()
}

/** Shows the page at a new address. A one-time link in it is spent first, and leaves the history. */
async function arrive() {
  if (isBackFromProvider()) return returnFromProvider()
  const link = new URLSearchParams(location.hash.slice(1)).get('link')
  if (link) {
    history.replaceState(null, '', address())
    try {
      const replacing = isSignedIn()
      const me = await signIn({ link })
      // Anyone can send a link of their own, so a change of user must not pass unseen.
      if (replacing && me.id !== recall('user')) toast(`That link signed you in as someone else: ${me.email ?? me.name}.`, 'warn')
      frame = undefined
    } catch (error) {
      const spent = error instanceof ApiError && error.status === 401
      const reason = spent ? 'This link has been used, or has expired. Run “axm console” for a new one.' : messageOf(error)
      if (!isSignedIn()) return showSignIn(reason)
      toast(`${reason} You are still signed in as before.`, 'warn')
    }
  } else if (location.hash && address() === shownAddress && !isAxmLogin()) {
    return
  }
  await show(false)
}

async function returnFromProvider() {
  try {
    await finishSignOn()
  } catch (error) {
    return showSignIn(messageOf(error))
  }
  return isAxmLogin() ? showAlone(axmLoginPage(true)) : show(false)
}

apiEvents.addEventListener('unauthorized', () => {
  forgetSession()
  showSignIn('Your session has ended. Sign in again to go on where you were.')
})

// Another tab signed in or out, or changed the theme.
addEventListener('storage', (event) => {
  applyTheme()
  // Two tabs that approve logins would otherwise send each other to the provider without end.
  if (isAxmLogin() || (event.key !== null && event.key !== `${storagePrefix}csrf`)) return
  frame = undefined
  show(false)
})

addEventListener('keydown', (event) => {
  if (event.key !== 'k' || !(event.ctrlKey || event.metaKey) || !frame) return
  event.preventDefault()
  document.getElementById('jump')?.click()
})

applyTheme()
startRouter(arrive)
