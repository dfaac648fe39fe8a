<!-- Insert users' text only with double braces, which escape HTML. -->
<template>
  <div class="ces" @keydown.esc="drawer = false">
    <header>
      <h1>{{ title }}</h1>
      <nav v-if="shown">
        <button id="settings" :aria-expanded="String(drawer)" @click="drawer = !drawer">Settings</button>
        <button id="step" :disabled="ended" title="To the next settlement" @click="send('step')">Step</button>
        <button id="day" :disabled="ended" @click="send('day')">One day</button>
        <button id="play" :disabled="ended" @click="send('play')">Play</button>
        <button id="pause" :disabled="!busy" @click="pause">Pause</button>
      </nav>
      <p role="status">
        <v-progress-circular v-if="busy" indeterminate size="14" width="2"></v-progress-circular>
        <b id="status">{{ status }}</b>
        <span v-if="shown && shown.changed.length" id="unapplied" class="ces-changed">
          {{ shown.changed.length }} not applied yet
        </span>
      </p>
    </header>

    <div v-if="shown" class="ces-body">
      <form v-show="drawer" id="drawer" @submit.prevent="apply">
        <div class="ces-drawer-bar">
          <button id="apply" class="ces-primary">Apply and restart</button>
          <button id="discard" type="button" :disabled="!shown.changed.length" @click="discard">Undo</button>
          <button id="close" type="button" @click="drawer = false">Close</button>
        </div>
        <div class="ces-fields">
          <div v-for="{ key, label, unit, choices } in fields" :key="key" :id="'field-' + key">
            <label :for="key">{{ label }} <small v-if="unit">({{ unit }})</small></label>
            <select v-if="choices.length" v-model="texts[key]" v-bind="attributes(key)" @change="edit">
              <option v-for="choice in choices" :value="choice">{{ choice }}</option>
            </select>
            <input v-else v-model="texts[key]" v-bind="attributes(key)" autocomplete="off" @input="edit" />
            <div :id="'marks-' + key">
              <p v-if="shown.errors[key]" class="ces-error" role="alert">{{ shown.errors[key] }}</p>
              <p v-if="shown.changed.includes(key)" class="ces-changed">
                Not applied yet. The run has {{ shown.applied[key] }}.
              </p>
              <p v-if="shown.ignored[key]" class="ces-muted">Ignored: {{ shown.ignored[key] }}.</p>
            </div>
          </div>
        </div>
      </form>

      <main ref="main">
        <div v-if="shown.problems.length" id="problems" class="ces-note ces-problem" role="alert">
          <p v-for="problem in shown.problems">{{ problem }}</p>
        </div>
        <template v-if="board">
          <div v-if="board.notes.length" class="ces-note"><p v-for="note in board.notes">{{ note }}</p></div>
          <div class="ces-tiles">
            <div v-for="([title, value, note], id) in board.tiles" :key="id">
              <span>{{ title }}</span><b :id="'tile-' + id">{{ value }}</b><span>{{ note }}</span>
            </div>
          </div>
          <p id="terms" class="ces-muted">{{ board.terms.join(" ") }}</p>
          <div class="ces-charts">
            <section v-for="(chart, id) in board.charts" :key="id">
              <h2>{{ chart.title }}</h2>
              <div v-if="chart.figure" :id="'chart-' + id"></div>
              <p v-else class="ces-muted">Nothing yet.</p>
              <table v-if="chart.table && chart.table.length > 1" :id="'table-' + id">
                <tr><th v-for="heading in chart.table[0]">{{ heading }}</th></tr>
                <tr v-for="row in chart.table.slice(1)"><td v-for="cell in row">{{ cell }}</td></tr>
              </table>
              <div v-if="id === 'network' && board.events.length" id="events">
                <h2>Latest events</h2>
                <p v-for="event in board.events">{{ event }}</p>
              </div>
            </section>
          </div>
          <div v-if="board.cautions.length" class="ces-note">
            <b>Before you rely on this</b><p v-for="caution in board.cautions">{{ caution }}</p>
          </div>
        </template>
      </main>
    </div>
  </div>
</template>

<script>
module.exports = {
  data() {
    return { shown: null, texts: null, sent: 0, awaited: 0, frozenUntil: 0, drawer: innerWidth > 800 };
  },
  computed: {
    board() {
      return this.shown && this.shown.board;
    },
    waiting() {
      return !this.shown || this.shown.handled < this.awaited;
    },
    busy() {
      return this.waiting || this.shown.busy;
    },
    status() {
      return this.waiting ? "Working" : this.shown.status;
    },
    ended() {
      return ["Finished", "Stopped"].includes(this.status);
    },
  },
  watch: {
    view(view) {
      // After Pause, ignore the views that were sent before the server handled it.
      if (view.handled < this.frozenUntil) return;
      this.texts = this.texts || { ...view.texts };
      this.shown = view;
      if (this.applying && !this.waiting) this.showFirstError();
      this.draw();
    },
    drawer() {
      this.draw();
    },
  },
  mounted() {
    document.title = this.title;
    // The name is stored only during a reload. Otherwise a duplicated tab would copy it and share the run.
    const name = sessionStorage.getItem("ces-sim-tab") || crypto.getRandomValues(new Uint32Array(4)).join("-");
    sessionStorage.removeItem("ces-sim-tab");
    addEventListener("pagehide", () => sessionStorage.setItem("ces-sim-tab", name));
    addEventListener("resize", this.draw);
    document.head.append(Object.assign(document.createElement("script"), { src: "/plotly.min.js", onload: this.draw }));
    this.enter(name);
  },
  methods: {
    attributes(key) {
      const { errors, changed, ignored } = this.shown;
      const mark = errors[key] ? "error" : changed.includes(key) ? "changed" : ignored[key] ? "ignored" : "";
      return { id: key, "data-mark": mark, "aria-invalid": String(key in errors), "aria-describedby": `marks-${key}` };
    },
    send(name, values) {
      this.command({ name, ...values });
      this.sent += 1;
      if (name !== "edit") this.awaited = this.sent;
    },
    edit() {
      this.send("edit", { texts: { ...this.texts } });
    },
    apply() {
      this.applying = true;
      this.send("apply");
    },
    discard() {
      this.texts = { ...this.shown.applied };
      this.send("discard");
    },
    pause() {
      this.send("pause", { day: this.board && this.board.days });
      this.frozenUntil = this.sent;
    },
    showFirstError() {
      const [key] = Object.keys(this.shown.errors);
      this.applying = !key && this.shown.busy;
      if (!key) return;
      this.drawer = true;
      this.$nextTick(() => document.getElementById(`field-${key}`).scrollIntoView({ block: "nearest" }));
    },
    draw() {
      // At most once a frame, however fast the days come.
      cancelAnimationFrame(this.frame);
      this.frame = requestAnimationFrame(() => {
        if (!window.Plotly || !this.board) return;
        for (const [id, { figure }] of Object.entries(this.board.charts)) {
          const element = document.getElementById(`chart-${id}`);
          if (!element || !element.clientWidth) continue;
          const text = JSON.stringify({ ...figure, width: element.clientWidth });
          if (text === element.drawn) continue;
          element.drawn = text;
          const { data, layout, width } = JSON.parse(text);
          Plotly.react(element, data, { ...layout, width, dragmode: false }, { displayModeBar: false });
        }
      });
    },
  },
};
</script>

<style id="ces-dashboard">
.ces { position: fixed; inset: 0; display: flex; flex-direction: column; color: #1b2733; background: #fff; overflow-wrap: anywhere; }
.v-application .ces p { margin: 2px 0 0; font-size: 0.875rem; }
.ces header { display: flex; flex-wrap: wrap; align-items: center; gap: 6px 20px; padding: 8px 16px; border-bottom: 1px solid #d5dae0; }
.ces header p { flex: 1 1 260px; }
.ces h1 { font-size: 1.15rem; }
.ces h2 { margin: 14px 0 4px; font-size: 1rem; }
.ces nav, .ces-drawer-bar { display: flex; flex-wrap: wrap; gap: 6px; }
.ces button { min-height: 40px; padding: 0 8px; border: 1px solid #9aa7b4; border-radius: 6px; font-size: 0.9rem; white-space: nowrap; }
.ces button:disabled { opacity: 0.4; }
.ces .ces-primary { flex: 1; border: 0; color: #fff; background: #0072b2; }
.ces-body { display: flex; flex: 1; min-height: 0; }
.ces form { display: flex; flex: 0 0 320px; flex-direction: column; border-right: 1px solid #d5dae0; background: #f4f6f8; }
.ces-drawer-bar { padding: 10px 16px; }
.ces-fields { padding: 0 16px; overflow-y: auto; }
.ces-fields > div { padding-bottom: 12px; }
.ces label { font-size: 0.875rem; }
.ces input, .ces select { width: 100%; padding: 5px 8px; border: 1px solid #9aa7b4; border-radius: 4px; background: #fff; appearance: auto; }
.ces [data-mark="ignored"] { color: #5b6773; border-style: dashed; background: none; }
.ces [data-mark="changed"] { border-color: #8a5300; background: #fff7e8; }
.ces [data-mark="error"] { border-color: #b3261e; background: #fdeeed; }
.ces-error { color: #b3261e; }
.ces-changed { color: #8a5300; }
.ces #unapplied { margin-left: 10px; }
.ces-muted, .ces small, .ces-tiles span { color: #5b6773; }
.ces main { flex: 1; min-width: 0; padding: 12px 16px; overflow-y: scroll; }
.ces-tiles { display: grid; grid-template-columns: repeat(auto-fit, minmax(128px, 1fr)); gap: 10px; margin-bottom: 8px; }
.ces-tiles div { padding: 8px 14px; border-radius: 8px; background: #f4f6f8; line-height: 1.3; }
.ces-tiles span { display: block; font-size: 0.85rem; }
.ces-tiles b { font-size: 1.2rem; }
.ces-charts { display: grid; grid-template-columns: repeat(auto-fit, minmax(min(100%, max(360px, 40%)), 1fr)); gap: 0 20px; }
.ces-charts section { min-width: 0; overflow: hidden; }
.ces table { width: 100%; border-collapse: collapse; font-size: 0.875rem; font-variant-numeric: tabular-nums; }
.ces th, .ces td { padding: 3px 6px; border-bottom: 1px solid #e9ecf0; text-align: left; }
.ces th { overflow-wrap: normal; }
.ces tr > :last-child, .ces #table-savings tr > :nth-child(2) { text-align: right; }
.ces #table-savings td:not(:first-child), .ces #table-dsat td:nth-child(odd) { white-space: nowrap; }
.ces-note { margin: 10px 0; padding: 10px 14px; border-left: 4px solid #c77700; background: #fff7e8; }
.ces-problem { border-color: #b3261e; background: #fdeeed; }
@media (max-width: 800px) {
  .ces form { flex: 1; }
  .ces form:not([style*="none"]) + main { display: none; }
}
</style>
