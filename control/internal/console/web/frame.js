// What surrounds every page: the navigation, the breadcrumbs and the account's menu.
import { openJump } from './jump.js'
import { fill, h, refill } from './lib/dom.js'
import { projectName, sentence } from './lib/format.js'
import { paths } from './lib/router.js'
import { recall, remember } from './lib/storage.js'
import { chooseTheme } from './lib/theme.js'
import { button, menu } from './ui/buttons.js'
import { manualLink, notice } from './ui/content.js'
import { icon } from './ui/icons.js'

/** @import {Link, View} from './resolve.js' */

/**
 * @param {Identity} me
 * @param {Platform} platform
 * @param {() => Promise<void>} signOut
 */
export function createFrame(me, platform, signOut) {
  const navigation = h('nav', { 'aria-label': 'Main' }, group('Platform', [{ title: 'Projects', icon: 'grid', href: paths.platform(), current: false }]))
  const crumbs = h('nav', { class: 'crumbs', 'aria-label': 'Breadcrumbs' })
  const header = h('div', { class: 'stack' })
  const page = h('div', { class: 'stack page' })
  const main = h('main', { tabindex: -1 }, warnings(platform), header, page)
  /** @type {HTMLButtonElement} */
  const toggle = h('button', { class: 'button quiet square sidebar-toggle', 'aria-label': 'Navigation', 'aria-expanded': false, onclick: () => showSidebar(toggle.ariaExpanded !== 'true') }, icon('menu'))
  /** @type {View | undefined} */
  let shown
  const jump = button('Go to', () => openJump(shown), { kind: 'quiet', icon: 'search', name: 'Go to' })
  jump.id = 'jump'
  jump.append(h('kbd', null, navigator.platform.startsWith('Mac') ? '⌘ K' : 'Ctrl K'))
  const element = h('div', { class: 'frame' },
    h('button', { class: 'button skip', onclick: () => main.focus() }, 'Skip to the content'),
    h('header', { class: 'topbar' }, toggle, crumbs, jump, accountMenu(me, signOut)),
    h('aside', { class: 'sidebar' },
      h('a', { class: 'brand', href: paths.platform() }, h('img', { src: '/console/assets/icon.svg', alt: '' }), 'AxiomDB'),
      navigation,
      h('p', { class: 'hint' }, `Version ${platform.version}`)),
    main)

  /** @param {boolean} open On a narrow screen; a wide one always shows it. */
  function showSidebar(open) {
    toggle.ariaExpanded = String(open)
    element.classList.toggle('sidebar-open', open)
  }

  let entered = false
  return {
    element,
    me,
    leave() {
      entered = false
      showSidebar(false)
      main.ariaBusy = 'true'
    },
    /** @param {View} view */
    enter(view) {
      const { project, branch, title } = view
      entered = true
      shown = view
      document.title = [title, branch?.slug, project && projectName(project), 'AxiomDB'].filter(Boolean).join(' · ')
      refill(navigation, project && group(projectName(project), view.projectLinks ?? []), group('Platform', view.platformLinks))
      refill(crumbs, project
        ? [h('a', { href: paths.platform() }, 'Projects'), h('a', { href: paths.project(project.id) }, projectName(project)), branch && h('a', { href: paths.branch(branch.id) }, branch.slug)]
        : h('span', null, title))
      refill(header, view.header)
      header.querySelector('[aria-current]')?.scrollIntoView({ block: 'nearest', inline: 'center' })
    },
    /**
     * @param {Child} content
     * @param {boolean} inPlace
     */
    show(content, inPlace) {
      main.ariaBusy = null
      refill(page, content)
      if (!inPlace) scrollTo(0, 0)
      if (document.activeElement === document.body) main.focus({ preventScroll: true })
    },
    /** @param {Child} content */
    fail(content) {
      if (!entered) fill(header)
      this.show(content, false)
    },
  }
}

/**
 * @param {string} title
 * @param {Link[]} links
 */
function group(title, links) {
  return h('div', { class: 'nav-group' }, h('p', null, title), links.map((link) =>
    h('a', { href: link.href, 'aria-current': link.current ? 'page' : null }, link.icon && icon(link.icon), link.title)))
}

/**
 * @param {Identity} me
 * @param {() => Promise<void>} signOut
 */
function accountMenu(me, signOut) {
  return menu('Account', [
    { label: 'Light theme', action: () => chooseTheme('light') },
    { label: 'Dark theme', action: () => chooseTheme('dark') },
    { label: 'System’s theme', action: () => chooseTheme('system') },
    { label: 'Sign out', action: signOut },
  ], [icon('user'), h('span', { class: 'account' }, me.email ?? me.name)])
}

/**
 * A warning that is put away comes back a day later, for as long as its cause lasts.
 * @param {Platform} platform
 */
function warnings(platform) {
  const dayMs = 86_400_000
  return platform.warnings.filter(({ code }) => Date.now() - Number(recall(`dismissed.${code}`)) > dayMs).map(({ code, message }) => {
    const linked = sentence(message).split(/(docs\/operating\/[a-z-]+\.md)/).map((part, at) => (at % 2 ? manualLink(part) : part))
    const element = notice('warn', linked, button('', () => {
      remember(`dismissed.${code}`, String(Date.now()))
      element.remove()
    }, { kind: 'quiet', icon: 'close', name: 'Hide for a day' }))
    return element
  })
}
