// The dialog that goes to a project, a branch or a page by a few letters of its name.
import { api } from './lib/api.js'
import { fill, h } from './lib/dom.js'
import { projectName } from './lib/format.js'
import { navigate, paths } from './lib/router.js'
import { dialog } from './ui/dialogs.js'
import { input } from './ui/forms.js'
import { icon } from './ui/icons.js'

const maxShown = 10

/** @typedef {{title: string, detail: string, href: string, icon?: import('./ui/icons.js').IconName}} Target */

/** @param {import('./resolve.js').View | undefined} view */
export async function openJump(view) {
  if (document.querySelector('dialog[open]')) return
  const project = view?.project
  /** @type {Target[]} */
  let targets = [
    ...(view?.projectLinks ?? []).map((link) => ({ ...link, detail: project ? projectName(project) : '' })),
    ...(view?.platformLinks ?? []).map((link) => ({ ...link, detail: 'Platform' })),
  ]
  /** @type {Target[]} */
  let found = []
  let chosen = 0
  const list = h('div', { id: 'targets', class: 'targets', role: 'listbox', 'aria-label': 'Matches' })
  const search = input('search', { role: 'combobox', 'aria-label': 'Name', 'aria-controls': list.id, 'aria-expanded': true, placeholder: 'A project, a branch or a page', oninput: () => show(0), onkeydown })
  const element = dialog({ title: 'Go to' }, search, list)
  element.classList.add('jump')

  /** @param {number} position */
  function show(position) {
    const words = search.value.toLowerCase().split(/\s+/)
    found = targets.filter(({ title, detail }) => words.every((word) => `${title} ${detail}`.toLowerCase().includes(word))).slice(0, maxShown)
    chosen = (position + found.length) % found.length || 0
    fill(list, found.length === 0 ? h('p', { class: 'muted' }, 'Nothing matches.') : found.map((target, at) =>
      h('a', { id: `target-${at}`, href: target.href, role: 'option', tabindex: -1, 'aria-selected': at === chosen },
        target.icon && icon(target.icon), h('span', { class: 'clipped' }, target.title), h('span', { class: 'hint clipped' }, target.detail))))
    search.setAttribute('aria-activedescendant', `target-${chosen}`)
  }

  /** @param {KeyboardEvent} event */
  function onkeydown(event) {
    if (event.key === 'ArrowDown') show(chosen + 1)
    else if (event.key === 'ArrowUp') show(chosen - 1)
    else if (event.key === 'Enter' && found[chosen]) navigate(found[chosen].href)
    else return
    event.preventDefault()
  }

  show(0)
  /** @type {[Branch[], Project[]]} */
  const [branches, projects] = await Promise.all([project ? api.list(`/v1/projects/${project.id}/branches`) : [], api.list('/v1/projects')])
  targets = [
    ...branches.map(/** @returns {Target} */ ({ id, slug }) => ({ title: slug, detail: 'Branch', href: paths.branch(id), icon: 'branch' })),
    ...projects.map(/** @returns {Target} */ (each) => ({ title: projectName(each), detail: each.name, href: paths.project(each.id), icon: 'database' })),
    ...targets,
  ]
  show(0)
}
