import { fill, h, uniqueID } from '../lib/dom.js'
import { messageOf } from '../lib/format.js'
import { icon } from './icons.js'
import { toast } from './toast.js'

/**
 * A button that is busy until its action ends, and shows a failure as a toast.
 * @param {string} label
 * @param {() => unknown} action
 * @param {{kind?: 'primary' | 'danger' | 'quiet', icon?: import('./icons.js').IconName, small?: boolean, name?: string}} [options]
 *   name is for screen readers, where the label alone is ambiguous.
 */
export function button(label, action, options = {}) {
  const classes = ['button', options.kind, options.small && 'small', !label && 'square'].filter(Boolean).join(' ')
  const element = h('button', { type: 'button', class: classes, 'aria-label': options.name, title: label ? null : options.name },
    options.icon && icon(options.icon), label)
  element.addEventListener('click', async () => {
    if (element.ariaBusy) return
    element.ariaBusy = 'true'
    await attempt(action)
    element.ariaBusy = null
  })
  return element
}

/** @param {() => unknown} action */
export async function attempt(action) {
  try {
    await action()
  } catch (error) {
    if (!(error instanceof DOMException && error.name === 'AbortError')) toast(messageOf(error), 'bad')
  }
}

/**
 * @param {string} what Completes "Copy …".
 * @param {string} text
 */
export function copyButton(what, text) {
  const element = button('', async () => {
    await copy(text, element)
    fill(element, icon('check'), h('span', { class: 'unseen', role: 'status' }, 'Copied'))
    setTimeout(() => fill(element, icon('copy')), 1500)
  }, { kind: 'quiet', icon: 'copy', name: `Copy ${what}` })
  return element
}

/**
 * @param {string} text
 * @param {HTMLElement} source
 */
async function copy(text, source) {
  if (navigator.clipboard) return navigator.clipboard.writeText(text)
  // Over plain HTTP, browsers offer only the older command.
  const holder = h('textarea', { class: 'unseen' }, text)
  source.after(holder)
  holder.select()
  const copied = document.execCommand('copy')
  holder.remove()
  source.focus()
  if (!copied) throw new Error('The browser does not allow copying. Select the text instead.')
}

/** @typedef {{label: string, action: () => unknown, danger?: boolean}} MenuItem */

/**
 * A button that opens a list of actions. Without any, there is no button.
 * @param {string} name
 * @param {(MenuItem | false | undefined)[]} items
 * @param {Child} [face] What the button shows, in place of three dots.
 */
export function menu(name, items, face) {
  const entries = items.filter((item) => !!item).map((item) =>
    h('button', { type: 'button', role: 'menuitem', class: item.danger && 'danger', onclick: () => choose(item) }, item.label))
  if (entries.length === 0) return null
  const list = h('div', { id: uniqueID(), class: 'menu', role: 'menu', popover: 'auto', onkeydown: move }, entries)
  const opener = h('button', { type: 'button', class: `button quiet ${face ? '' : 'square'}`, 'aria-label': name, 'aria-haspopup': 'menu', popovertarget: list.id, onclick: open },
    face ?? icon('more'))

  /** @param {Event} event */
  function open(event) {
    event.preventDefault()
    if (!list.togglePopover()) return
    const anchor = opener.getBoundingClientRect()
    const fitsBelow = anchor.bottom + list.offsetHeight + 8 < innerHeight
    list.style.top = `${scrollY + Math.max(8, fitsBelow ? anchor.bottom + 4 : anchor.top - list.offsetHeight - 4)}px`
    list.style.left = `${scrollX + Math.max(8, anchor.right - list.offsetWidth)}px`
    entries[0].focus({ preventScroll: true })
  }

  /** @param {MenuItem} item */
  function choose(item) {
    list.hidePopover()
    opener.focus()
    attempt(item.action)
  }

  /** @param {KeyboardEvent} event */
  function move(event) {
    const at = entries.findIndex((entry) => entry === event.target)
    const next = { ArrowDown: (at + 1) % entries.length, ArrowUp: at - 1, Home: 0, End: -1 }[event.key]
    if (event.key === 'Tab') list.hidePopover()
    if (next === undefined) return
    event.preventDefault()
    entries.at(next)?.focus()
  }

  return h('span', { class: 'menu-holder' }, opener, list)
}
