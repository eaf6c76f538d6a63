import { fill, h } from '../lib/dom.js'
import { dateTime } from '../lib/format.js'
import { button } from './buttons.js'
import { codeBlock, labelled, notice } from './content.js'
import { dialog } from './dialogs.js'
import { icon } from './icons.js'

const mask = '••••••••'

/** @param {string} text */
export function withoutPasswords(text) {
  return text.replace(/(postgresql:\/\/[^:]*:)[^@]*@/g, `$1${mask}@`)
}

/**
 * URLs to copy, and the button that shows their passwords.
 * @param {[name: string, purpose: string, url: string][]} urls
 */
export function urlList(urls) {
  const list = h('div', { class: 'stack' })
  let revealed = false
  const reveal = button('Show passwords', () => show(!revealed))

  /** @param {boolean} withPasswords */
  function show(withPasswords) {
    revealed = withPasswords
    fill(reveal, icon('eye'), revealed ? 'Hide passwords' : 'Show passwords')
    fill(list, urls.map(([name, purpose, url]) =>
      labelled([h('strong', null, name), h('span', { class: 'muted' }, ` · ${purpose}`)], codeBlock(name, url, revealed ? url : withoutPasswords(url)))))
  }
  show(false)
  return { list, reveal }
}

/**
 * Shows a new token, which cannot be read again.
 * @param {string} title
 * @param {string} token
 * @param {string} expiresAt
 */
export function showToken(title, token, expiresAt) {
  const block = h('div', null, codeBlock('the token', token, `paseto_v4_${mask}`))
  const reveal = button('Show', () => {
    fill(block, codeBlock('the token', token))
    reveal.remove()
  }, { icon: 'eye' })
  /** @type {HTMLDialogElement} */
  const element = dialog({ title, description: `It works until ${dateTime(expiresAt)}.` },
    notice('warn', 'Copy it now. It cannot be shown again.'),
    block,
    h('div', { class: 'form' }, h('footer', null, reveal, button('Done', () => element.close(), { kind: 'primary' }))))
}
