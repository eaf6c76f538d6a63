// What stands in for content that is missing, on its way or out of reach.
import { ApiError } from '../lib/api.js'
import { h, refill } from '../lib/dom.js'
import { messageOf } from '../lib/format.js'
import { button } from './buttons.js'
import { notice } from './content.js'
import { icon } from './icons.js'

/**
 * @param {import('./icons.js').IconName} picture
 * @param {string} title
 * @param {Child} [explanation]
 * @param {Child} [action]
 */
export function empty(picture, title, explanation, action) {
  return h('div', { class: 'empty' }, icon(picture), h('h2', null, title), explanation && h('p', { class: 'muted' }, explanation), action)
}

export function loading() {
  return h('div', { class: 'loading', role: 'status', 'aria-label': 'Loading' }, h('span'), h('span'), h('span'))
}

/**
 * @param {unknown} error
 * @param {() => unknown} retry
 */
export function failure(error, retry) {
  if (!(error instanceof ApiError)) reportError(error)
  const { status = 0, body = undefined } = error instanceof ApiError ? error : {}
  if (status === 403) return empty('lock', 'Your role does not allow this', messageOf(error))
  if (status === 404) return empty('search', 'Not found', messageOf(error))
  return empty('alert', 'This could not be loaded', [messageOf(error), status >= 500 && body?.request_id && ` (${body.request_id})`],
    button('Try again', retry, { icon: 'refresh' }))
}

/**
 * A region that loads data and shows it. With everyMs it stays current while the tab is seen, is drawn again only
 * when the data changes, and keeps the last data through an outage.
 * @template Data
 * @param {Context} context
 * @param {() => Promise<Data>} load
 * @param {(data: Data) => Child} render
 * @param {number} [everyMs]
 * @returns {HTMLElement & {reload(): Promise<void>}}
 */
export function live({ signal }, load, render, everyMs) {
  const element = h('div', { class: 'stack' }, loading())
  /** @type {string | undefined} */
  let shown
  /** @type {HTMLElement | undefined} */
  let staleNotice
  let latest = 0
  let timer = 0

  async function reload(inBackground = false) {
    const turn = ++latest
    const superseded = () => signal.aborted || turn !== latest
    clearTimeout(timer)
    try {
      const data = await load()
      if (superseded()) return
      staleNotice?.remove()
      const version = JSON.stringify(data)
      if (!inBackground || (version !== shown && !isInUse(element))) {
        refill(element, render(data))
        shown = version
      }
    } catch (error) {
      if (superseded()) return
      staleNotice?.remove()
      const passing = error instanceof ApiError && (error.status === 0 || error.status === 429 || error.status >= 500)
      if (inBackground && shown && passing) {
        element.prepend(staleNotice = notice('warn', `This may be out of date. ${messageOf(error)}`))
      } else {
        shown = undefined
        refill(element, failure(error, reload))
        if (!passing) return
      }
    }
    if (everyMs) timer = setTimeout(poll, everyMs)
  }

  function poll() {
    if (!signal.aborted && !document.hidden) reload(true)
  }

  if (everyMs) document.addEventListener('visibilitychange', poll, { signal })
  reload()
  return Object.assign(element, { reload: () => reload() })
}

/**
 * Drawing it again would close a menu, drop a selection, or leave a dialog no button to give the focus back to.
 * @param {HTMLElement} element
 */
function isInUse(element) {
  const selection = getSelection()
  return Boolean(element.querySelector(':popover-open') || document.querySelector('dialog[open]')
    || (selection && !selection.isCollapsed && element.contains(selection.anchorNode)))
}
