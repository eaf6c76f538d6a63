import { recall, remember } from './storage.js'

export function applyTheme() {
  document.documentElement.dataset.theme = recall('theme') ?? 'system'
}

/** @param {'light' | 'dark' | 'system'} theme */
export function chooseTheme(theme) {
  remember('theme', theme)
  applyTheme()
}
