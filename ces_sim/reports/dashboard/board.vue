<template>
  <div class="ces-board">
    <p class="ces-status">
      <v-progress-circular v-if="busy" indeterminate size="14" width="2"></v-progress-circular>
      <b id="status">{{ status }}</b>
      <span>After changing a setting, press Reset. Then Step, or ▶ to play.</span>
    </p>
    <div v-if="problems.length" id="problems" class="ces-note ces-problem" role="alert">
      <p v-for="problem in problems">{{ problem }}</p>
    </div>
    <div v-if="board">
      <div v-if="board.notes.length" class="ces-note"><p v-for="note in board.notes">{{ note }}</p></div>
      <div class="ces-tiles">
        <div v-for="tile in board.tiles" :key="tile.id">
          <span>{{ tile.title }}</span><b :id="'tile-' + tile.id">{{ tile.value }}</b><span>{{ tile.note }}</span>
        </div>
      </div>
      <p id="terms" class="ces-terms">{{ board.terms.join(" ") }}</p>
      <div class="ces-charts">
        <section v-for="chart in board.charts" :key="chart.id">
          <h3>{{ chart.title }}</h3>
          <div v-show="chart.figure" :id="'chart-' + chart.id"></div>
          <p v-if="!chart.figure" class="ces-empty">Nothing yet.</p>
          <div v-if="chart.id === 'savings' && board.events.length" id="events">
            <h3>Latest events</h3>
            <p v-for="event in board.events">{{ event }}</p>
          </div>
        </section>
      </div>
      <div v-if="board.cautions.length" class="ces-note">
        <b>Before you rely on this</b><p v-for="caution in board.cautions">{{ caution }}</p>
      </div>
    </div>
  </div>
</template>

<script>
module.exports = {
  mounted() {
    this.drawn = {};
    if (!window.Plotly) {
      const script = Object.assign(document.createElement("script"), { src: "/plotly.min.js", onload: this.draw });
      document.head.append(script);
    }
    this.resizing = new ResizeObserver(this.draw);
    this.resizing.observe(this.$el);
  },
  beforeDestroy() {
    this.resizing.disconnect();
  },
  watch: {
    board(now) {
      if (!now) this.drawn = {};
      this.draw();
    },
  },
  methods: {
    draw() {
      // At most once a frame, however fast the days come.
      cancelAnimationFrame(this.frame);
      this.frame = requestAnimationFrame(() => {
        if (!window.Plotly || !this.board) return;
        for (const { id, figure } of this.board.charts.filter((chart) => chart.figure)) {
          const element = document.getElementById(`chart-${id}`);
          const text = JSON.stringify({ ...figure, width: element.clientWidth });
          if (text === this.drawn[id] && element.data) continue;
          this.drawn[id] = text;
          const { data, layout, width } = JSON.parse(text);
          Plotly.react(element, data, { ...layout, width, dragmode: false }, { displayModeBar: false });
        }
      });
    },
  },
};
</script>

<style id="ces-board">
.solara-content-main div:has(> .ces-board) > :not(.ces-board) { display: none !important; }
.ces-board { padding: 12px 16px; color: #1b2733; background: #fff; overflow-wrap: anywhere; }
.ces-board .ces-status { min-height: 24px; margin-bottom: 8px; }
.ces-status span, .ces-tiles span, .ces-empty { color: #5b6773; font-size: 0.85rem; }
.ces-status span { float: right; margin-bottom: 6px; }
.ces-tiles { clear: both; display: grid; grid-template-columns: repeat(auto-fit, minmax(128px, 1fr)); gap: 10px; }
.ces-tiles div { padding: 8px 14px; border-radius: 8px; background: #f4f6f8; }
.ces-tiles span { display: block; line-height: 1.3; }
.ces-tiles b { display: block; font-size: 1.2rem; line-height: 1.3; }
.ces-board .ces-terms { margin: 8px 0 0; color: #5b6773; font-size: 0.85rem; }
.ces-charts { display: grid; grid-template-columns: repeat(auto-fit, minmax(min(100%, max(360px, 40%)), 1fr)); gap: 0 20px; }
.ces-charts section { min-width: 0; overflow: hidden; }
.ces-charts h3 { margin: 14px 0 4px; font-size: 1rem; }
.ces-note { clear: both; margin-bottom: 10px; padding: 10px 14px; border-left: 4px solid #c77700; background: #fff7e8; }
.ces-problem { border-color: #b3261e; background: #fdeeed; }
.ces-board .ces-note p, .ces-board #events p { margin: 0 0 2px; font-size: 0.9rem; }
</style>
